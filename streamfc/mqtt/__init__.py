"""MQTT in and out, on threads beside the loop."""

"""Telling people of alerts: silences, floods, and posting to Alertmanager, chat and webhooks."""

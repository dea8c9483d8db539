"""Feeding, following and inspecting a running daemon."""

from streamfc.client.client import Client

__all__ = ["Client"]

"""Reading series. Nothing here changes one."""

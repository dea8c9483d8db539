"""Imported by the process from which `tests.processes` forks commands. Nothing here may start a thread."""

from importlib import import_module

from streamfc._startup import prepare_process

prepare_process()  # It must come before numpy is loaded.
for module in ("streamfc.cli.main", "streamfc.daemon.daemon", "streamfc.web.server", "tests.processes"):
    import_module(module)
import_module("streamfc.warming").warm_serving()
import_module("streamfc.daemon.bursts").warm_sender()
import_module("streamfc.warming").warm_fitter()

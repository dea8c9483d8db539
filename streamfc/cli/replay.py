import sys

from streamfc.cli.options import ConfigFile, File, prepare_engine


def replay(file: File, config: ConfigFile = None) -> None:
    """Run the daemon's engine over a file, printing one forecast message a line."""
    from streamfc.cli.faults import FaultReport
    from streamfc.config import load_config
    from streamfc.engine.engine import Engine
    from streamfc.wire.files import read_file
    from streamfc.wire.messages import encode
    from streamfc.wire.output import forecast_messages

    prepare_engine()
    engine, report = Engine(load_config(config).rules), FaultReport(file)
    for collected in read_file(file):
        for forecasts in engine.process(collected.batch()):
            sys.stdout.buffer.writelines(encode(m) + b"\n" for m in forecast_messages(engine, forecasts))
        sys.stdout.buffer.flush()
        report.add(len(collected), collected.faults)
    report.finish()

import json
from typing import Annotated

from typer import Argument

from streamfc.errors import UserError


def schema(
    name: Annotated[
        str | None, Argument(help="Such as forecast, alert, config or openapi. Without one, list them.")
    ] = None,
) -> None:
    """Print the JSON Schema of a message or of the configuration, or the routes as OpenAPI."""
    from streamfc._schema import unknown
    from streamfc.config import Config
    from streamfc.wire.json_schemas import schema_of
    from streamfc.wire.shapes import MESSAGES

    shapes = MESSAGES | {"config": Config}
    if name is None:
        print(*shapes, "openapi", sep="\n")
    elif name == "openapi":
        from streamfc.web.openapi import document

        print(json.dumps(document(), indent=2))
    elif name in shapes:
        print(json.dumps(schema_of(shapes[name]), indent=2))
    else:
        raise UserError(unknown("schema", name, [*shapes, "openapi"]))

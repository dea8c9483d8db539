"""JSON Schemas, from the types that the code declares."""

from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue


class Generator(GenerateJsonSchema):
    """A field has no title, from which a generator of types would make a type of its own."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        """A default that is a whole section, or nothing, says nothing that its type does not."""
        is_plain = isinstance(schema.get("default"), str | int | float)
        return super().default_schema(schema) if is_plain else self.generate_inner(schema["schema"])

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        """pydantic leaves the bounds of a value that is parsed from text under names of its own."""
        found = super().generate_inner(schema)
        return {key: value for key, value in found.items() if key not in ("ge", "gt", "le", "lt")}


def schema_of(shape: Any) -> dict[str, Any]:
    return {"$schema": Generator.schema_dialect, **TypeAdapter(shape).json_schema(schema_generator=Generator)}

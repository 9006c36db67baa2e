"""The OpenAPI description, made from the models that validate and the shapes that answer."""

from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter

from cvsap_ryu.api import problems, schemas
from cvsap_ryu.api.inputs import MAX_KEY_LENGTH
from cvsap_ryu.api.operations import OPERATIONS, PREFIX, Operation
from cvsap_ryu.network.fields import HostAddress

_PATH_PARAMETERS = {"id": {"type": "string"}, "ip": TypeAdapter(HostAddress).json_schema()}


def describe_api() -> dict[str, Any]:
    components: dict[str, Any] = {}
    paths: dict[str, dict[str, Any]] = {}
    for operation in OPERATIONS:
        described = _describe(operation, components)
        paths.setdefault(PREFIX + operation.path, {})[operation.method.lower()] = described
    return {
        "openapi": "3.1.0",
        "info": {"title": "cvsap-ryu", "version": version("cvsap-ryu")},
        "paths": paths,
        "components": {
            "schemas": components,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
        "security": [{}, {"token": []}],
    }


def _describe(operation: Operation, components: dict[str, Any]) -> dict[str, Any]:
    def content(adapter: TypeAdapter[Any], media_type: str = "application/json") -> dict[str, Any]:
        schema = adapter.json_schema(ref_template="#/components/schemas/{model}")
        components.update(schema.pop("$defs", {}))
        return {"content": {media_type: {"schema": schema}}}

    answer = (
        content(TypeAdapter(operation.answer), operation.media_type) if operation.answer else {}
    )
    problem = content(TypeAdapter(schemas.Problem), problems.MEDIA_TYPE)
    described: dict[str, Any] = {
        "operationId": operation.name,
        "summary": operation.summary,
        "parameters": _parameters(operation),
        "responses": {
            str(operation.status): {"description": "Done", **answer},
            "4XX": {"description": "Refused; `detail` names the field and the cause", **problem},
            "503": {"description": "The store cannot be written", **problem},
        },
    }
    if operation.body:
        described["requestBody"] = {"required": True, **content(operation.body)}
    return described


def _parameters(operation: Operation) -> list[dict[str, Any]]:
    parameters: list[dict[str, Any]] = [
        {"name": name, "in": "path", "required": True, "schema": schema}
        for name, schema in _PATH_PARAMETERS.items()
        if f"{{{name}}}" in operation.path
    ]
    fields = operation.query.model_json_schema()["properties"] if operation.query else {}
    for name, field in fields.items():
        # A query string has no null: a parameter is there or it is not.
        schema = field["anyOf"][0] if "anyOf" in field else field
        text = field.get("description", f"Only requests with this {name}.")
        parameters.append({"name": name, "in": "query", "description": text, "schema": schema})
    if operation.name.startswith("create"):
        key = {"type": "string", "maxLength": MAX_KEY_LENGTH}
        parameters.append({"name": "Idempotency-Key", "in": "header", "schema": key})
    return parameters

"""`vqstream models`: lists the quality models and their options."""

import json

from .options import Json


def models(as_json: Json = False) -> None:
    """List the quality models, with what each needs and its options."""
    from vqstream.operators.models.catalogue import MODELS

    options = {name: model.options().model_dump(mode="json", exclude_none=True) for name, model in MODELS.items()}
    if as_json:
        listed = {
            name: {key: getattr(model, key) for key in ("version", "source", "unit", "needs")}
            | {"columns": model.stored_columns, "options": options[name]}
            for name, model in MODELS.items()
        }
        print(json.dumps(listed))
        return
    width = max(map(len, MODELS)) + 2
    for name, model in MODELS.items():
        print(f"{name:<{width}}{model.source}")
        print(f"{'':<{width}}needs {model.needs}" + (f"; in {model.unit}" if model.unit else ""))
        print(f"{'':<{width}}" + ", ".join(f"{key} = {json.dumps(value)}" for key, value in options[name].items()))

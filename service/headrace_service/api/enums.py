"""Below the API an enum value is its lower-case name without the enum's prefix: KIND_GATE is "gate"."""

import functools
import re

from google.protobuf.descriptor import EnumDescriptor


@functools.cache
def short_names(enum: EnumDescriptor) -> dict[int, str]:
    prefix = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", enum.name).upper() + "_"
    return {value.number: value.name.removeprefix(prefix).lower() for value in enum.values}


@functools.cache
def numbers(enum: EnumDescriptor) -> dict[str, int]:
    return {name: number for number, name in short_names(enum).items()}

#!/usr/bin/env python3
"""Stand in for a make's integration in a real Home Assistant.

    stand_in.py FOLDER NAME...

Writes FOLDER/custom_components/PLATFORM/ for each platform in NAME.json beside this file, and prints the platforms.
Start Home Assistant on FOLDER, then load each one, once:

    POST /api/config/config_entries/flow {"handler": PLATFORM}

Switches, numbers and selects obey; no sensor follows them. The make's own actions refuse a field that is not listed
and a device that does not exist. sensor.PLATFORM_last_call shows the last of them, with its fields and `count` as
attributes. PLATFORM.stand_in_set {entity_id, value} sets what an entity reports, "unavailable" and "unknown" included.

Installed, this same file is the component's __init__.py.
"""

import json
import sys
from pathlib import Path

HERE = Path(__file__).parent
DOMAIN = HERE.name
# Beside this file only once it is installed. Read on import, because Home Assistant forbids that in its event loop.
SHAPE = json.loads((HERE / "shape.json").read_text()) if __name__ != "__main__" else None

CONFIG_FLOW = """from homeassistant.config_entries import ConfigFlow
from . import DOMAIN

class Flow(ConfigFlow, domain=DOMAIN):
    async def async_step_user(self, user_input=None):
        return self.async_create_entry(title=DOMAIN, data={})
"""
PLATFORM = """from . import DOMAIN

async def async_setup_entry(hass, _entry, add):
    domain = __name__.rpartition(".")[2]
    add([entity for name, entity in hass.data[DOMAIN].items() if name.startswith(domain + ".")])
"""


def domains(shape):
    return sorted({entity["entity_id"].split(".")[0] for entity in shape["entities"]})


def make_entity(spec):
    from homeassistant.components import binary_sensor, button, number, select, sensor, switch
    from homeassistant.helpers.entity import Entity

    attributes = spec.get("attributes", {})
    unit = attributes.get("unit_of_measurement")

    class Base:
        _attr_should_poll = False
        _attr_unique_id = spec["unique_id"]
        _attr_translation_key = spec.get("translation_key")
        _attr_name = spec["entity_id"].split(".")[1].replace("_", " ").capitalize()
        shown = None

        def keep(self, value):
            self._attr_available = value != "unavailable"
            self.shown = None if value in ("unavailable", "unknown") else value

        def report(self, value):
            self.keep(value)
            self.async_write_ha_state()

    class Flag(Base):
        is_on = property(lambda self: None if self.shown is None else self.shown in ("on", True))

    class Switch(Flag, switch.SwitchEntity):
        async def async_turn_on(self, **_):
            self.report("on")

        async def async_turn_off(self, **_):
            self.report("off")

    class BinarySensor(Flag, binary_sensor.BinarySensorEntity):
        pass

    class Sensor(Base, sensor.SensorEntity):
        _attr_native_unit_of_measurement = unit
        _attr_device_class = attributes.get("device_class")
        _attr_options = attributes.get("options")
        native_value = property(lambda self: self.shown)

    class Number(Base, number.NumberEntity):
        _attr_native_unit_of_measurement = unit
        _attr_native_min_value = attributes.get("min")
        _attr_native_max_value = attributes.get("max")
        _attr_native_step = attributes.get("step")
        native_value = property(lambda self: None if self.shown is None else float(self.shown))

        async def async_set_native_value(self, value):
            self.report(value)

    class Select(Base, select.SelectEntity):
        _attr_options = attributes.get("options")
        current_option = property(lambda self: self.shown)

        async def async_select_option(self, option):
            self.report(option)

    class Button(Base, button.ButtonEntity):
        async def async_press(self):
            pass

    class Other(Base, Entity):
        state = property(lambda self: self.shown)

    kinds = dict(switch=Switch, binary_sensor=BinarySensor, sensor=Sensor, number=Number, select=Select, button=Button)
    entity = kinds.get(spec["entity_id"].split(".")[0], Other)()
    entity.entity_id = spec["entity_id"]
    entity.keep(spec["state"])
    if device := next((it for it in SHAPE["devices"] if it["id"] == spec.get("device")), None):
        entity._attr_device_info = {"identifiers": {(DOMAIN, device["id"])}, "name": device["name"]}
    return entity


async def async_setup_entry(hass, entry):
    from homeassistant.exceptions import ServiceValidationError
    from homeassistant.helpers import device_registry

    entities = hass.data[DOMAIN] = {spec["entity_id"]: make_entity(spec) for spec in SHAPE["entities"]}
    last_call, count = f"sensor.{DOMAIN}_last_call", 0

    async def on_action(call):
        nonlocal count
        if unknown := set(call.data) - set(SHAPE["actions"][f"{DOMAIN}.{call.service}"]):
            raise ServiceValidationError(f"no such field: {sorted(unknown)}")
        if "device_id" in call.data and not device_registry.async_get(hass).async_get(call.data["device_id"]):
            raise ServiceValidationError("no such device")
        count += 1
        hass.states.async_set(last_call, call.service, {**call.data, "count": count}, context=call.context)

    async def on_set(call):
        entities[call.data["entity_id"]].report(call.data["value"])

    hass.states.async_set(last_call, "none", {"count": 0})
    for action in SHAPE["actions"]:
        hass.services.async_register(DOMAIN, action.split(".")[1], on_action)
    hass.services.async_register(DOMAIN, "stand_in_set", on_set)
    await hass.config_entries.async_forward_entry_setups(entry, domains(SHAPE))
    return True


def install(folder, names):
    shapes = {}  # by platform, which two makes may share
    for name in names:
        make = json.loads((HERE / f"{name}.json").read_text())
        for platform in dict.fromkeys(entity["platform"] for entity in make["entities"]):
            shape = shapes.setdefault(platform, {"devices": [], "actions": {}, "entities": []})
            shape["devices"] += [{**it, "id": f"{name}-{it['id']}"} for it in make["devices"]]
            shape["actions"] |= {key: it for key, it in make["actions"].items() if key.startswith(platform + ".")}
            shape["entities"] += [
                {**it, "device": f"{name}-{it['device']}"} for it in make["entities"] if it["platform"] == platform
            ]
    for platform, shape in shapes.items():
        actions = [action.split(".")[1] for action in shape["actions"]] + ["stand_in_set"]
        files = {
            "__init__.py": Path(__file__).read_text(),
            "shape.json": json.dumps(shape),
            "manifest.json": json.dumps({"domain": platform, "name": platform, "version": "1.0", "config_flow": True}),
            "services.yaml": "".join(f"{action}:\n" for action in actions),
            "config_flow.py": CONFIG_FLOW,
        } | {f"{domain}.py": PLATFORM for domain in domains(shape)}
        component = folder / "custom_components" / platform
        component.mkdir(parents=True, exist_ok=True)
        for file, text in files.items():
            (component / file).write_text(text)
        print(platform)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    install(Path(sys.argv[1]), sys.argv[2:])

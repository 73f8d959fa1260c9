"""Home Assistant with MQTT and automations. It prints each change of state as a line of JSON.

This runs in Home Assistant's own Python. Unlike `hass`, it loads no integration that would reach
for the internet. Usage: instance.py CONFIG_FOLDER BROKER_PORT
"""

import asyncio
import json
import logging
import signal
import sys

from homeassistant import bootstrap, config, config_entries, core, core_config, loader
from homeassistant.helpers import device_registry
from homeassistant.setup import async_setup_component


async def main(folder, port):
    logging.basicConfig(level=logging.WARNING)
    logging.getLogger("aiohttp_fast_zlib").disabled = True
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    keys = await config.async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, keys)
    await bootstrap.async_load_base_functionality(hass)
    await core_config.async_process_ha_core_config(hass, keys["homeassistant"])

    @core.callback
    def tell(event):
        new = event.data["new_state"]
        devices = sorted(device.name for device in device_registry.async_get(hass).devices)
        fields = {"entity": event.data["entity_id"], "state": new and new.state, "devices": devices}
        print(json.dumps(fields | {"attributes": new and new.attributes}, default=str), flush=True)

    hass.bus.async_listen("state_changed", tell)
    for name in "homeassistant", "mqtt", "automation", "zone", "person":
        assert await async_setup_component(hass, name, keys), name
    if not hass.config_entries.async_entries("mqtt"):
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        answers = {"broker": "127.0.0.1", "port": int(port)}
        answers["other_settings"] = {"set_client_cert": False, "set_ca_cert": "off"}
        await hass.config_entries.flow.async_configure(flow["flow_id"], answers)
    await hass.async_start()
    stop = asyncio.Event()
    hass.loop.add_signal_handler(signal.SIGTERM, stop.set)
    print("started", flush=True)
    await stop.wait()
    await hass.async_stop()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))

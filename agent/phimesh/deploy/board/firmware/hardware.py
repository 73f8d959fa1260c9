"""What only a real board has: Wi-Fi that must be joined again, and a watchdog."""

import time

import machine
import network

try:
    import wifi  # the user's, with SSID and PASSWORD
except ImportError:
    wifi = None

# A Pico allows no longer.
WATCHDOG_MS = 8000
# The watchdog cannot be stopped. So each start leaves this long to break in and copy files.
UNWATCHED_SECONDS = 30
JOIN_SECONDS = 15
RESET_SECONDS = 120


class Hardware:
    def __init__(self):
        self.wlan = network.WLAN(network.STA_IF)
        self.watchdog = None
        self.join_at = 0
        self.online_at = 0

    def tend(self, seconds, has_broker):
        """Call this often, with the seconds since the start."""
        if self.watchdog:
            self.watchdog.feed()
        elif seconds >= UNWATCHED_SECONDS:
            self.watchdog = machine.WDT(timeout=WATCHDOG_MS)
        if has_broker or self.wlan.isconnected():
            self.online_at = seconds
        elif seconds - self.online_at > RESET_SECONDS and self.wlan.active():
            print("There has been no Wi-Fi for", RESET_SECONDS, "s. Restarting")
            machine.reset()  # which also runs boot.py again, if that is what joins
        elif wifi and seconds >= self.join_at:
            self.join_at = seconds + JOIN_SECONDS
            self.join()

    def join(self):
        """This does not wait. A Pico W gives up for good if its router is not there yet."""
        print("Joining the Wi-Fi", wifi.SSID)
        try:
            self.wlan.active(True)
            self.wlan.disconnect()  # an ESP32 that is still trying would refuse
            self.wlan.connect(wifi.SSID, wifi.PASSWORD)
        except OSError as error:
            print("The Wi-Fi failed:", error)

    def rest(self):
        """After the last round, the watchdog must not begin the run again."""
        while self.watchdog:
            self.watchdog.feed()
            time.sleep(1)

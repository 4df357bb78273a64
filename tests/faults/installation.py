"""One installation: a broker, a database, the service and a webhook, with a rig that feeds it."""

import random
from contextlib import closing

from support.servers import Mosquitto, PostgreSQL, wait_for
from support.service import Webhook

from .disk import Disk
from .gauges import LEVELS, Gauge, Lug
from .proxy import Proxy
from .rig import Rig
from .victim import Victim


class Site:
    """The database and the embedded broker share a disk. Mosquitto stands for another machine."""

    def __init__(self, stack, folder, broker, database, *, seed, lugs):
        self.random, self.folder = random.Random(seed), folder

        def keep(thing):
            return stack.enter_context(closing(thing))

        # The axle has no gap or restart to wait at, so it shows whether the service keeps up.
        self.axle = Gauge("axle", seed, 800, binary=True)
        self.gauges = [
            self.axle,
            Gauge("arm", seed, 2000, restarts=0.005, gaps=0.01),
            Gauge("rosette", seed, 600, rosette=True, restarts=0.005),
        ]
        self.lugs = [Lug(f"lug{number}") for number in range(lugs)]
        self.disk, self.webhook = keep(Disk()), keep(Webhook())
        self.mosquitto = self.postgresql = url = None
        if broker == "mosquitto":
            self.mosquitto = stack.enter_context(Mosquitto(folder))
            self.to_broker = keep(Proxy(self.mosquitto.port))
            url = f"mqtt://127.0.0.1:{self.to_broker.port}"
        self.sqlite = self.disk.path / "strainwatch.db"
        storage = f"sqlite:///{self.sqlite}"
        if database == "postgresql":
            (cluster := self.disk.path / "postgresql").mkdir()
            self.postgresql = PostgreSQL(cluster)
            stack.callback(self.postgresql.stop)
            self.to_database = keep(Proxy(self.postgresql.port))
            storage = f"postgresql://test@127.0.0.1:{self.to_database.port}/postgres"
            (queue := self.disk.path / "queue").mkdir()
            (folder / "strainwatch-broker").symlink_to(queue)
            self.disk.sync()
        tables = f'[storage]\nurl = "{storage}"\n[alerts]\nwebhook = "{self.webhook.url}"\n'
        tables += f"warning = {LEVELS['warning']}\ncritical = {LEVELS['critical']}\n"
        tables += "".join(gauge.table for gauge in self.gauges + self.lugs)
        self.service = keep(Victim(folder, tables, url)).start()
        self.from_rig = keep(Proxy(self.mosquitto.port if url else self.service.port))
        self.rig = keep(Rig(self.from_rig.port, self.gauges))

    def next_lug(self):
        return next(lug for lug in self.lugs if len(lug.blocks) < 3)

    def recovered(self):
        """Wait until the service is healthy, and has counted more than is measured by now."""
        measured = self.axle.samples
        wait_for(lambda: self.counted() > measured, "the service to catch up", 120)
        self.service.healthy()

    def drained(self):
        """Wait until each sample of a resting rig is accounted for, in whichever way."""

        def is_drained(gauge):
            channel = self.service.channel(gauge.name)
            seen = channel["samples"] + channel["rejected"] + channel["missing"]
            return seen >= gauge.samples + gauge.missing

        wait_for(lambda: all(map(is_drained, self.gauges + self.lugs)), "the last samples", 120)

    def counted(self):
        """The axle's samples, or -1 while the database does not answer."""
        assert self.service.process.poll() is None, "the service has ended"
        return self.service.channel("axle").get("samples", -1)

"""An agent in this process, with its real state folder, but with no broker and a clock that the test moves."""

import json
import sqlite3
import time
from contextlib import closing

from support.agent import LEARN_UNTIL

from edge_agent._gateway.agent import Agent
from edge_agent._gateway.host.calls import Calls
from edge_agent._gateway.settings.config import read_config
from edge_agent._gateway.storage.store import Store, unseal


class Rig:
    def __init__(self, folder, executor):
        self.folder, self.executor, self.store = folder, executor, None
        self.waited_s = 0.0
        self.database = folder / "state" / "state.db"

    def start(self, config="", defaults=""):
        """Also a restart, as after a crash: there is no last checkpoint."""
        self.close()
        file = self.folder / "agent.toml"
        file.write_text(f"{config}\n[defaults]\nlearn_until = {LEARN_UNTIL}\n{defaults}")
        self.store = Store(self.folder / "state")
        self.agent = Agent(read_config(file), self.store, self.executor, Calls())
        self.feeders = self.agent.feeders
        self.feed([])

    def close(self):
        if self.store:
            self.store.close()

    def feed(self, stream):
        for topic, payload in stream:
            self.agent.router.take(topic, payload.encode(), False, self.now_s)
        assert self.agent.commit(self.now_s)
        for runner in self.feeders:
            if runner.checkpoint_due:
                runner.checkpoint()
                assert self.agent.commit(self.now_s)

    @property
    def now_s(self):
        return time.monotonic() + self.waited_s

    def wait(self, seconds):
        """As the agent's loop would, with a link that has no backlog."""
        for _ in range(seconds):
            self.waited_s += 1
            for runner in self.feeders:
                self.agent.tend(runner, self.now_s, is_listening=True, caught_up_s=self.now_s)
            self.feed([])

    def said(self, ending):
        rows = self.store.read("SELECT topic, payload FROM outbox ORDER BY id")
        return [json.loads(unseal(payload)) for topic, payload in rows if topic.endswith(ending)]

    def notices(self):
        return [notice["notice"] for notice in self.said("notices")]

    def alarms(self):
        return [json.loads(unseal(payload)) for (payload,) in self.store.read("SELECT payload FROM alarms")]

    def state(self, feeder="f1"):
        return self.feeders.real[feeder].feeder.status().state

    def tamper(self, sql):
        self.close()
        with closing(sqlite3.connect(self.database)) as database, database:
            database.execute(sql)

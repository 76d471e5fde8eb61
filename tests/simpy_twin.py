"""One run of a block diagram, told plainly in SimPy: the check on jplp's array engine."""

import simpy


def works(block, up):
    if isinstance(block, str):
        return up[block]
    parts = parts_of(block)
    needed = block.get("k", len(parts) if "series" in block else 1)
    return sum(works(part, up) for part in parts) >= needed


def parts_of(block):
    return block.get("series") or block.get("parallel") or block["of"]


class Run:
    """`scripts` gives each component an iterator of (life, repair time)."""

    def __init__(self, structure, scripts, horizon, crews=None, age_while_down=True):
        self.env, self.structure, self.ages = simpy.Environment(), structure, age_while_down
        self.crews = simpy.Resource(self.env, crews or len(scripts))
        self.up, self.blame = dict.fromkeys(scripts, True), dict.fromkeys(scripts, 0.0)
        self.working, self.since, self.failures, self.repairs = True, 0.0, 0, []
        self.turned = self.env.event()
        for name, script in scripts.items():
            self.env.process(self.component(name, script))
        self.env.run(until=horizon)
        self.account()

    def component(self, name, script):
        for life, repair in script:
            yield from self.operate(life)
            self.switch(name, False)
            with self.crews.request() as turn:
                yield turn
                self.repairs.append((name, self.env.now))
                yield self.env.timeout(repair)
            self.switch(name, True)

    def operate(self, life):
        if self.ages:
            yield self.env.timeout(life)
            return
        while True:
            while not self.working:
                yield self.turned
            began, worn_out = self.env.now, self.env.timeout(life)
            if worn_out in (yield worn_out | self.turned):
                return
            life = max(life - (self.env.now - began), 0)

    def switch(self, name, up):
        self.account()
        self.up[name] = up
        if works(self.structure, self.up) != self.working:
            self.working = not self.working
            self.failures += not self.working
            self.turned.succeed()
            self.turned = self.env.event()

    def account(self):
        if not self.working:
            self.charge(self.structure, self.env.now - self.since)
        self.since = self.env.now

    def charge(self, block, time):
        if isinstance(block, str):
            self.blame[block] += time
            return
        down = [part for part in parts_of(block) if not works(part, self.up)]
        for part in down:
            self.charge(part, time / len(down))

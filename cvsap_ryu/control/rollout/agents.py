"""The agents on hosts: which are alive, and reconciling the tasks that each should run."""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

from cvsap_ryu.agent import protocol
from cvsap_ryu.agent.protocol import Ask, Heartbeat, Refusal, Report, Start, Stop, Task
from cvsap_ryu.clock import Action, Clock, every
from cvsap_ryu.network.host_names import HostNames

LOG = logging.getLogger("cvsap")

TICK = 0.25
# Silence is counted in ticks, not seconds, so that a stalled controller buries nobody.
TICKS_UNTIL_DEAD = 8
TASK_PORTS = range(20000, 32768)  # below the ports that Linux hands to clients
STARTS_PER_HEARTBEAT = 100
ASK_SECONDS = 0.5


@dataclass
class _Assignment:
    task: Task
    on_running: Action | None
    on_refusal: Callable[[str], None]
    counters: dict[str, int] | None = None


@dataclass
class _Agent:
    session: int | None = None
    leaving: bool = False
    silent_ticks: int = 0
    assigned: dict[int, _Assignment] = field(default_factory=dict)
    stopping: dict[int, tuple[Task, Action]] = field(default_factory=dict)
    last_port: int = TASK_PORTS[-1]


class Agents:
    def __init__(self, clock: Clock, send: Callable[[str, bytes], None], names: HostNames) -> None:
        """An agent is known by its host's shortest name. A site may give it with its VLAN."""
        self._names = names
        self._zoned_tasks: dict[int, tuple[str, str]] = {}
        """For each task of such a site: the site, and the agent that has the task."""
        self._listeners: list[Callable[[str], None]] = []
        self._clock = clock
        self._send_bytes = send
        self._agents: dict[str, _Agent] = defaultdict(_Agent)
        every(clock, TICK, self._tick)
        every(clock, ASK_SECONDS, self._ask_for_counters)

    def subscribe(self, listener: Callable[[str], None]) -> None:
        """It hears of each agent that comes or goes."""
        self._listeners.append(listener)

    def is_up(self, ip: str) -> bool:
        agent = self._agents.get(self._agent_of(ip))
        return agent is not None and agent.session is not None and not agent.leaving

    def sessions(self) -> dict[str, int]:
        """Of the agents that are up."""
        up = ((ip, agent.session) for ip, agent in self._agents.items() if not agent.leaving)
        return {ip: session for ip, session in up if session is not None}

    def adopt(self, sessions: dict[str, int]) -> None:
        """From the last leader. They count as just heard."""
        for ip, session in sessions.items():
            self._agents[ip].session = session

    def counters(self, ip: str, task: Task) -> dict[str, int] | None:
        """Since the task began. None until its agent reports; an old one never does."""
        agent = self._agents.get(self._agent_of(ip))
        assignment = agent.assigned.get(task.id) if agent else None
        return assignment.counters if assignment else None

    def free_port(self, ip: str) -> int | None:
        """Ports go round, so that a late packet for one task never meets its successor."""
        agent = self._agents[self._agent_of(ip)]
        taken = {assignment.task.port for assignment in agent.assigned.values()}
        taken.update(task.port for task, _ in agent.stopping.values())
        for _ in TASK_PORTS:
            agent.last_port = TASK_PORTS[(agent.last_port + 1 - TASK_PORTS.start) % len(TASK_PORTS)]
            if agent.last_port not in taken:
                return agent.last_port
        return None

    def assign(
        self, ip: str, task: Task, on_running: Action | None, on_refusal: Callable[[str], None]
    ) -> None:
        if "%" in ip:
            self._zoned_tasks[task.id] = ip, self._agent_of(ip)
        agent = self._agents[ip := self._agent_of(ip)]
        agent.assigned[task.id] = _Assignment(task, on_running, on_refusal)
        if agent.session is not None:
            self._send(ip, Start(agent.session, task))

    def release(self, ip: str, task: Task, on_stopped: Action) -> None:
        """`on_stopped` runs once the agent has flushed the task, or is dead."""
        _, ip = self._zoned_tasks.pop(task.id, (ip, self._agent_of(ip)))
        agent = self._agents[ip]
        agent.assigned.pop(task.id, None)
        if agent.session is None:
            self._clock.later(0, on_stopped)
        else:
            agent.stopping[task.id] = (task, on_stopped)
            self._send(ip, Stop(agent.session, task.id))

    def receive(self, ip: str, datagram: bytes) -> None:
        try:
            message = protocol.decode(datagram)
        except protocol.ProtocolError:
            return
        if isinstance(message, Heartbeat):
            self._heartbeat(ip, message)
        elif isinstance(message, Refusal) and ip in self._agents:
            agent = self._agents[ip]
            if message.session == agent.session and message.task in agent.assigned:
                agent.assigned[message.task].on_refusal(message.reason)
        elif isinstance(message, Report) and ip in self._agents:
            agent = self._agents[ip]
            for task, counters in message.tasks:
                if message.session == agent.session and task in agent.assigned:
                    known = (name for name in protocol.REPORTED if name in counters)
                    agent.assigned[task].counters = {name: counters[name] for name in known}

    def _agent_of(self, site: str) -> str:
        return self._names.shortest(site) if "%" in site and site in self._names.named else site

    def _follow_names(self) -> None:
        """After a restart, tasks are assigned before their hosts are found."""
        for task, (site, before) in self._zoned_tasks.items():
            if (now := self._agent_of(site)) != before:
                self._agents[now].assigned[task] = self._agents[before].assigned.pop(task)
                self._zoned_tasks[task] = site, now

    def _heartbeat(self, ip: str, beat: Heartbeat) -> None:
        self._follow_names()
        agent, was_up = self._agents[ip], self.is_up(ip)
        agent.session, agent.leaving, agent.silent_ticks = beat.session, beat.leaving, 0
        if self.is_up(ip) != was_up:
            LOG.info("agent %s is %s", ip, "leaving" if was_up else "up")
            self._announce(ip)
        running = set(beat.running)
        for task in running - agent.assigned.keys():
            self._send(ip, Stop(beat.session, task))
        missing = (t for t in agent.assigned.keys() - running if beat.first <= t <= beat.last)
        for task in islice(missing, STARTS_PER_HEARTBEAT):
            self._send(ip, Start(beat.session, agent.assigned[task].task))
        for task in running:
            if (assignment := agent.assigned.get(task)) and (notify := assignment.on_running):
                assignment.on_running = None
                notify()
        for task in agent.stopping.keys() - running:
            if beat.first <= task <= beat.last:
                agent.stopping.pop(task)[1]()

    def _tick(self) -> None:
        for ip, agent in list(self._agents.items()):
            agent.silent_ticks += 1
            if agent.session is not None and agent.silent_ticks > TICKS_UNTIL_DEAD:
                LOG.info("agent %s is gone", ip)
                agent.session = None
                while agent.stopping:
                    agent.stopping.popitem()[1][1]()
                self._announce(ip)
            if agent.session is None and not agent.assigned:
                del self._agents[ip]

    def _ask_for_counters(self) -> None:
        for ip, agent in self._agents.items():
            if agent.session is not None and agent.assigned:
                self._send(ip, Ask(agent.session))

    def _announce(self, ip: str) -> None:
        for listener in self._listeners:
            listener(ip)

    def _send(self, ip: str, message: protocol.Message) -> None:
        self._send_bytes(ip, protocol.encode(message))

"""An edge group's hosts: stores in this process, reached over fluid routes, and the events that befall them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

from cache_node.group.edge import Edge
from cache_node.group.group import Group
from cache_node.group.items import Command, Result, StoreItem
from cache_node.group.membership import Membership
from cache_node.group.memory import MemoryStore
from cache_node.group.settings import Member
from dashcore.clock import Clock
from dashcore.fetch import Failure, Receiver, Reply, Request
from testbed.backends.sim.routes import Route
from testbed.backends.sim.world import World
from testbed.roles.edge import EdgeRole

_SECRET = b"no packet leaves a simulation"


class _Call:
    """A reply that its host can break off."""

    def __init__(self, host: "_Host", request: Request, receiver: Receiver) -> None:
        self._calls, self._receiver = host.calls, receiver
        self._reply = host.edge.serve(request, receiver) if host.edge else None
        self._calls[self] = None

    def break_off(self) -> None:
        self.cancel()
        self._receiver.on_error(Failure("the edge is down"))

    def resume(self) -> None:
        self._reply.resume() if self._reply else self.break_off()

    def pause(self) -> None:
        if self._reply:
            self._reply.pause()

    def cancel(self) -> int:
        self._calls.pop(self, None)
        return self._reply.cancel() if self._reply else 0

    def delivered(self) -> None:
        self._calls.pop(self, None)
        if self._reply:
            self._reply.delivered()


class _Host:
    def __init__(self) -> None:
        self.edge: Edge | None = None
        self.store: MemoryStore | None = None
        self.calls: dict[_Call, None] = {}

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        return _Call(self, request, receiver)

    def crash(self) -> None:
        if self.edge:
            self.edge.close()
        self.edge = self.store = None
        for call in list(self.calls):
            call.break_off()


class _StoreOverRoutes:
    def __init__(self, host: _Host, clock: Clock, routes: tuple[Route, Route] | None) -> None:
        """The routes there and back, or None for an edge's own store."""
        self._host, self._clock = host, clock
        self._there = routes[0] if routes else None
        self._back = routes[1] if routes else None

    def send(self, command: Command, done: Callable[[Result], None]) -> None:
        def arrive() -> None:
            store = self._host.store
            result = store.apply(command) if store else None
            carried = list(result.values()) if result and command.verb == "get" else ()
            self._carry(self._back, carried, lambda: done(result if store is self._host.store else None))

        self._carry(self._there, command.items, arrive)

    def _carry(self, route: Route | None, items: Sequence[StoreItem], then: Callable[[], None]) -> None:
        size_bytes = sum([len(item.body) for item in items]) if route else 0
        if not route or (not size_bytes and route.is_up):
            self._clock.call_later(route.one_way_s() if route else 0.0, then)
            return

        def sent() -> None:
            route.idle_since_s = self._clock.now()
            self._clock.call_later(delay_s, then)

        delay_s = route.one_way_s() + route.slow_start_s(size_bytes)
        route.stream().send(size_bytes + 1, sent)

    def reset(self) -> None:
        pass


class SimulatedGroup:
    """All edges of a group."""

    def __init__(self, edges: Sequence[EdgeRole], world: World) -> None:
        self._world, self._clock = world, (clock := world.clock)
        self._between = cache(world.routes.between)
        self._hosts = {plan.host: _Host() for plan in edges}
        world.services.update(self._hosts)
        for plan in edges:
            host = self._hosts[plan.host]
            for life in plan.lives:
                if life.start_s:
                    clock.call_later(life.start_s, partial(self._join, plan))
                else:
                    self._boot(plan)
                if life.end_s is not None:
                    clock.call_later(life.end_s, host.crash if life.crashes else partial(self._leave, host))
        for host in self._hosts.values():
            if host.edge:
                host.edge.group.membership.announce()

    def _boot(self, plan: EdgeRole) -> Edge:
        name, host, clock = plan.host, self._hosts[plan.host], self._clock

        def connect(member: Member) -> _StoreOverRoutes:
            other = member.name
            routes = None if other == name else (self._between(name, other), self._between(other, name))
            return _StoreOverRoutes(self._hosts[other], clock, routes)

        own = Member(name, name, 0, plan.capacity_bytes)
        membership = Membership(own, plan.group, _SECRET, clock, partial(self._broadcast, name))
        settings = replace(plan.settings, origin=f"http://{plan.upstream}")
        upstream = self._world.fetcher(
            name, settings.forwarding == "cut-through" or bool(plan.group.upstream_timeout_s)
        )
        host.crash()
        host.store = MemoryStore(plan.group.slots(plan.capacity_bytes), clock)
        host.edge = Edge(settings, Group(membership, plan.group, clock, upstream, connect, self._world.log_of(name)))
        return host.edge

    def _join(self, plan: EdgeRole) -> None:
        self._boot(plan).group.membership.announce()

    @staticmethod
    def _leave(host: _Host) -> None:
        if host.edge:
            host.edge.leave()

    def _broadcast(self, sender: str, datagram: bytes) -> None:
        for name, host in self._hosts.items():
            if name != sender and host.edge and (route := self._between(sender, name)).is_up:
                hear = partial(host.edge.group.membership.heard, datagram)
                # Those that start together have met before time zero, as on Mininet.
                self._clock.call_later(route.one_way_s(), hear) if self._clock.now() else hear()

    def close(self) -> None:
        for host in self._hosts.values():
            if host.edge:
                host.edge.close()

"""Following a schedule of power."""

from fwsim.jit import Record, within
from fwsim.services.service import Service, register
from fwsim.services.terms import Terms


class Follow(Service):
    @staticmethod
    def step(s: Record, now: Record) -> float:
        """Steering never acts against the schedule."""
        request_kw = within(now.share * now.signal, now.reserve_kw)
        free_kw = max(now.rating_kw - abs(request_kw), 0.0) * (now.steering_kw * request_kw >= 0)
        now.steering_kw = within(now.steering_kw, free_kw)
        return request_kw


# A schedule is itself the declared power, so a trade beside it would only hide that it was not kept.
register("follow", Follow, Terms("Follow a power schedule", "power"))

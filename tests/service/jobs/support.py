"""What the tests of jobs share: synthetic work, and ways to follow it."""

import datetime
from contextlib import contextmanager, suppress

import psutil

from service.storage.connection import connect
from service.storage.embedded import embedded_redis
from tests.servers import Server, survivors, wait_until

FLAT = {"type": "flat", "rate": 0.03}
#: Only a test that has gone wrong waits this long, or one that must first compile the kernels.
PATIENCE = 900


def until(condition):
    """Return the first true value of ``condition()``."""
    return wait_until(condition, PATIENCE)


def bootstrap_body(spread_bp):
    quotes = [
        {"maturity": "1Y", "spread_bp": spread_bp},
        {"maturity": 5, "spread_bp": 2 * spread_bp},
    ]
    return {"curve": {"recovery": 0.4, "quotes": quotes}, "discount": FLAT}


def batch(count):
    """Return a batch whose items all give different numbers."""
    return {
        "requests": [
            {"id": f"item {n}", "path": "/v1/cds/bootstrap", "body": bootstrap_body(50 + n)}
            for n in range(count)
        ]
    }


def panels(names, dates, model="lbm_exp"):
    """Return a ``calibrations/single-name`` request on rising curves that drift from day to day."""
    shape = {"1Y": 0.45, "2Y": 0.62, "3Y": 0.77, "5Y": 1.0, "7Y": 1.1, "10Y": 1.16}

    def day(name, number):
        level = 60 * (name + 1) * (1 + 0.02 * number)
        quotes = [{"maturity": tenor, "spread_bp": level * part} for tenor, part in shape.items()]
        date = datetime.date(2024, 1, 1) + datetime.timedelta(number)
        return {"date": date.isoformat(), "curve": {"recovery": 0.4, "quotes": quotes}}

    entries = [{"id": f"N{n}", "panel": [day(n, d) for d in range(dates)]} for n in range(names)]
    return {"model": model, "names": entries, "discount": FLAT}


def submit(client, path, body, **options):
    """Post a job and return its address."""
    response = client.post(path, json=body, **options)
    assert response.status_code == 202, response.text
    return response.headers["Location"]


def ended(client, address):
    """Return a job once it has ended. Redis may be restarting meanwhile."""

    def look():
        response = client.get(address, params={"wait": 5})
        assert response.status_code in (200, 503), response.text
        return response.json().get("finished_at") and response.json()

    return until(look)


def result_of(client, address):
    """Wait for a job to succeed, and return the response that has its result."""
    job = ended(client, address)
    assert job["status"] == "succeeded", job
    assert job["progress"]["done"] == job["progress"]["total"]
    return client.get(f"{address}/result").raise_for_status()


@contextmanager
def reopened(sample, folder):
    """Give a Redis that holds a stored sample, and a client of a service with a worker on it."""
    with embedded_redis(folder) as url, connect(url) as redis:
        redis.mset(sample["string"])
        for key, fields in sample["hash"].items():
            redis.hset(key, mapping=fields)
        for key, scores in sample["zset"].items():
            redis.zadd(key, scores)
        for key, items in sample["list"].items():
            redis.rpush(key, *items)
        # The dead worker's lease has run out, whatever this machine's clock says.
        redis.zunionstore("elastic-credit:leases", {"elastic-credit:leases": 0})
        with Server(folder, redis_url=url, workers=1, heartbeat_seconds=2, ready=False) as server:
            yield redis, server.client


def processes(server, module):
    """Return the live descendants of a server that run ``service.jobs.<module>``."""
    found = []
    for process in survivors(server.descendants()):
        with suppress(psutil.NoSuchProcess):
            # Between fork and exec, a child still shows its parent's command line.
            if process.cmdline()[-1:] == [f"service.jobs.{module}"] and process.num_threads() > 1:
                found.append(process)
    return found

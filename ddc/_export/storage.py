"""Controllers as JSON. The format is documented in docs/controller_files.rst.

A file may be damaged, or come from a stranger. So every shape and size is checked before anything
is built from it. An older version is first migrated to the present one.
"""

import hashlib
import json
import math
import os
from typing import Any

import attrs
import numpy as np

from ddc._analysis.feedforward import Feedforward
from ddc._export import values
from ddc._export.design import Fitted, Forwarding
from ddc._premise.regressors import MOST_TRANSIENTS, taps
from ddc._proof.claim import PartProof
from ddc._proof.dynamics import Dynamics, extended_size
from ddc._proof.goals import goals_of
from ddc._support import checks
from ddc._support.files import read_bytes, write_atomically
from ddc._support.values import Array, read_only
from ddc.certificate import Certificate
from ddc.disturbance import DisturbanceModel
from ddc.errors import DataError
from ddc.memory import Memory
from ddc.pid import PID, Settings, as_settings, pids_of

_FORMAT = "ddc.Controller"
_VERSION = 4
# A few bytes of a file can claim any size, so these limit what is built from it. A design on more
# samples would have taken tens of gigabytes, and a fit with more delay than this is not kept.
_MOST_MULTIPLIERS = 10**8
LONGEST_FIT = 1000
# JSON has one kind of number, and tools write it as they like. All but these are floats.
_INTEGERS = {
    "version",
    "repeats",
    "rounds",
    "samples",
    "order",
    "delay",
    "outputs",
    "omitted",
    "stride",
    "terms",
    "skipped",
    "block",
    "further_delays",
    "ignored",
}


def write(path: str | os.PathLike[str], certificate: Certificate, fields: dict[str, Any]) -> None:
    """``fields`` are those of the `Controller` beside its certificate."""
    is_new = _needs_version_4(certificate, fields["fits"])
    others: dict[str, Any] = {}
    fields = dict(fields)
    if is_new:
        others = {"others": list(map(_described_proof, certificate.others))}
        others["ignored"] = certificate.ignored
        fields["load_names"] = certificate.load_names
    else:
        del fields["feedforward"]
    document = {
        "format": _FORMAT,
        "version": _VERSION if is_new else _VERSION - 1,
        "gain": certificate.gain,
        **fields,
        "objective": values.described_objective(certificate.objective),
        "disturbance": values.described_model(certificate.disturbance),
        "memory": certificate.memory,
        "pid": _described_settings(certificate),
        "certificate": {
            **_described_proof(PartProof.of(certificate)),
            "witness": certificate.witness,
            "bound_scale": certificate.bound_scale,
            "bound_floor": certificate.bound_floor,
            "omitted": certificate.omitted,
            **others,
        },
    }
    plain = json.loads(json.dumps(document, default=_plain))
    plain["sha256"] = _digest(_retyped(plain, keep_sign=False))
    write_atomically(path, json.dumps(plain, indent=1, allow_nan=False) + "\n")


def _needs_version_4(certificate: Certificate, fits: tuple[Fitted, ...]) -> bool:
    """Whether release 0.3 would not understand the file."""
    memories = [certificate.memory, *(fit.memory for fit in fits)]
    return bool(
        values.needs_version_4(certificate.objective, certificate.disturbance)
        or certificate.load_names
        or certificate.ignored
        or len(pids_of(certificate.pid)) > 1
        or any(memory.further_delays for memory in memories)
    )


def _described_proof(proof: PartProof) -> dict[str, Any]:
    tau = proof.multipliers
    starts = np.flatnonzero(np.diff(tau, prepend=np.nan))
    runs = {"values": tau[starts], "repeats": np.diff(starts, append=len(tau))}
    return attrs.asdict(proof, recurse=False) | {"multipliers": runs}


def _built_proof(proof: dict[str, Any], n: int) -> PartProof:
    slack = checks.real_array(proof["slack"], "slack")
    if slack.ndim not in (2, 3) or not slack.size or slack.shape[-1] != slack.shape[-2]:
        raise DataError(f"its slack has the impossible shape {slack.shape}.")
    return PartProof(
        lyapunov=checks.matrix(proof["lyapunov"], "lyapunov", (n, n)),
        multipliers=_multipliers(proof["multipliers"]),
        slack=slack,
        decay_rate=checks.number(proof["decay_rate"], "decay_rate"),
        guarantee=checks.number(proof["guarantee"], "guarantee"),
        by_cost_to_go=checks.flag(proof["by_cost_to_go"], "by_cost_to_go"),
    )


def _plain(value: Any) -> Any:
    """Arrays and attrs classes, for JSON."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    fields = attrs.asdict(value, recurse=False)
    if isinstance(value, Memory) and value.further_delays is None:
        del fields["further_delays"]
    return fields


def read(
    path: str | os.PathLike[str], disturbance: DisturbanceModel | None
) -> tuple[Certificate, dict[str, Any]]:
    """The certificate, and the other fields of the `Controller`. Nothing is verified here."""
    if disturbance is not None:
        checks.instance(disturbance, DisturbanceModel, "disturbance")
    content = read_bytes(path)
    try:
        raw = json.loads(content)
        document = _retyped(json.loads(content, parse_int=float))
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is damaged, or is not JSON: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise DataError(f"{path} is not a controller saved by ddc.")
    version = document.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise DataError(
            f"{path} has format version {version}, which is newer than the {_VERSION} that this "
            "release reads. Upgrade ddc."
        )
    try:
        forms = [_retyped(document, keep_sign=False)]
        # Version 1 summed the numbers as they were written.
        if checks.integer(version, "version") == 1:
            forms += [raw, document]
        if document["sha256"] not in map(_digest, forms):
            raise DataError("its content does not match its checksum.")
        certificate, fields = _decoded(_migrated(document))
    except (
        KeyError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
        MemoryError,
        RecursionError,
    ) as error:
        cause = f"it lacks {error}." if isinstance(error, KeyError) else error
        raise DataError(f"{path} is damaged: {cause}") from None
    if disturbance is None:
        return certificate, fields
    if not values.stands_for(certificate.disturbance, disturbance):
        raise DataError(f"{path} has its own disturbance, {certificate.disturbance}. Pass none.")
    return attrs.evolve(certificate, disturbance=disturbance), fields


def _retyped(value: Any, whole: bool = False, *, keep_sign: bool = True) -> Any:
    """The same JSON with each number in its own type; unless ``keep_sign``, -0.0 becomes 0.0."""
    if isinstance(value, dict):
        return {k: _retyped(v, k in _INTEGERS, keep_sign=keep_sign) for k, v in value.items()}
    if isinstance(value, list):
        return [_retyped(item, whole, keep_sign=keep_sign) for item in value]
    if type(value) not in (int, float):
        return value
    if whole and float(value).is_integer():
        return int(value)
    return float(value) if value or keep_sign else 0.0


def _migrated(document: dict[str, Any]) -> dict[str, Any]:
    """The document as the current version would have it."""
    if document["version"] == 1:
        m, n = checks.matrix(document["gain"], "gain").shape
        has_offset = checks.matrix(document["certificate"]["witness"], "witness").shape[1] > n + m
        added = {
            "memory": attrs.asdict(Memory()),
            "pid": None,
            "has_offset": has_offset,
            "notes": [],
        }
        document = document | added | {"certificate": document["certificate"] | {"omitted": []}}
    if document["version"] <= 2:
        document = document | {"memory": document["memory"] | {"stride": 1}, "fits": []}
        document["certificate"] = document["certificate"] | {"by_cost_to_go": False}
    if document["version"] <= 3:
        document = document | {"certificate": document["certificate"] | {"others": []}}
    certificate = {"ignored": []} | document["certificate"]
    return {"load_names": [], "feedforward": None} | document | {"certificate": certificate}


def _described_settings(certificate: Certificate) -> Any:
    """Those of a single PID, or a list of them for several loops."""
    described = [
        attrs.asdict(pid) | {"ti": None if pid.ti == math.inf else pid.ti, "dt": certificate.dt}
        for pid in pids_of(certificate.pid)
    ]
    return described[0] if len(described) == 1 else described or None


def _built_settings(described: Any, dt: float | None) -> Settings | None:
    if described is None:
        return None
    loops = described if isinstance(described, list) else [described]
    return as_settings([_built_pid(each, dt) for each in loops])


def _built_pid(settings: dict[str, Any], dt: float | None) -> PID:
    ti = math.inf if settings["ti"] is None else settings["ti"]
    pid = PID(settings["kp"], ti, settings["td"], filter=settings["filter"])
    if checks.period(settings["dt"]) != dt:
        raise DataError(f"its dt is {dt}, but its PID is proved for {settings['dt']}.")
    return pid


def _digest(document: dict[str, Any]) -> str:
    document = {key: value for key, value in document.items() if key != "sha256"}
    text = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _built_fit(description: dict[str, Any], dynamics: Dynamics, loads: int = 0) -> Fitted:
    memory = Memory(**description["memory"])
    m = dynamics.m + loads
    shape = (dynamics.p, memory.order * (dynamics.p + len(taps(memory, dynamics.p, m))))
    plant = checks.matrix(description["plant"], "the plant of a fit", shape)
    if (
        extended_size(memory, dynamics.p, m) > 2 * LONGEST_FIT * m
        or memory.stride != dynamics.stride
    ):
        raise DataError(f"it has a fit with the impossible {memory!r}.")
    return Fitted(memory, plant)


def _built_forwarding(
    description: dict[str, Any] | None, dynamics: Dynamics, loads: int
) -> Forwarding | None:
    if description is None:
        return None
    tables = {
        name: checks.matrix(description["filters"][name], name, (dynamics.m, loads))
        for name in attrs.fields_dict(Feedforward)
    }
    filters = Feedforward(**tables)
    is_delay = np.isin(filters.delay, np.arange(LONGEST_FIT + 1))
    if not (dynamics.tracked and is_delay.all() and (filters.lag >= 0).all()):
        raise DataError("its feedforward is impossible.")
    fit = description["fit"]
    return Forwarding(filters, None if fit is None else _built_fit(fit, dynamics, loads))


def _multipliers(runs: dict[str, Any]) -> Array:
    repeats = runs["repeats"]
    return read_only(np.repeat(checks.vector(runs["values"], "multipliers", len(repeats)), repeats))


def _decoded(document: dict[str, Any]) -> tuple[Certificate, dict[str, Any]]:
    """From a document of the current version, with every shape checked."""
    proof = document["certificate"]
    gain = checks.matrix(document["gain"], "gain")
    m, n = gain.shape
    runs = (part["multipliers"]["repeats"] for part in (proof, *proof["others"]))
    claimed = sum(checks.integer(count, "repeats") for own in runs for count in own)
    if not 0 < claimed <= _MOST_MULTIPLIERS:
        raise DataError(f"it claims {claimed} multipliers.")
    lead = _built_proof(proof, n)
    *groups, p, _ = lead.slack.shape
    scale = checks.real_array(proof["bound_scale"], "bound_scale")
    floor = checks.real_array(proof["bound_floor"], "bound_floor")
    checks.require_shape(scale, "bound_scale", tuple(groups))
    checks.require_shape(floor, "bound_floor", (*groups, p))
    ignored = tuple(checks.integer(j, "ignored", least=0) for j in proof["ignored"])
    measured = checks.signal_names(document["state_names"], "state_names", p + len(ignored), "x")
    used = tuple(name for j, name in enumerate(measured) if j not in ignored)
    loads = document["load_names"]
    labels: dict[str, Any] = {
        "dt": checks.period(document["dt"]),
        "state_names": checks.signal_names(used, "state_names", p, "x"),
        "input_names": checks.signal_names(document["input_names"], "input_names", m, "u"),
    }
    certificate = Certificate(
        gain=gain,
        **attrs.asdict(lead, recurse=False),
        others=tuple(_built_proof(other, n) for other in proof["others"]),
        objective=values.built_objective(document["objective"]),
        disturbance=values.built_model(document["disturbance"]),
        witness=checks.matrix(proof["witness"], "witness"),
        bound_scale=scale if groups else float(scale),
        bound_floor=floor,
        omitted=tuple(checks.integer(t, "omitted", least=0) for t in proof["omitted"]),
        memory=Memory(**document["memory"]),
        pid=_built_settings(document["pid"], labels["dt"]),
        ignored=ignored,
        load_names=checks.signal_names(loads, "load_names", len(loads), "load"),
        **labels,
    )
    has_offset = checks.flag(document["has_offset"], "has_offset")
    dynamics = _dynamics_of(certificate, labels["state_names"], has_offset)
    stats = document["stats"]
    return certificate, labels | {
        "state_names": measured,
        "feedforward": _built_forwarding(document["feedforward"], dynamics, len(loads)),
        "has_offset": has_offset,
        "notes": tuple(map(str, document["notes"])),
        "fits": tuple(_built_fit(fit, dynamics) for fit in document["fits"]),
        "stats": {name: stats[name] for name in ("rounds", "samples", "seconds", "optimal")},
    }


def _dynamics_of(proof: Certificate, names: tuple[str, ...], has_offset: bool) -> Dynamics:
    """Raises a DataError unless the parts of a certificate fit together."""
    m, n = proof.gain.shape
    misfit = DataError("its gain does not fit its memory and objective.")
    if extended_size(proof.memory, len(names), m) > n:
        raise misfit
    dynamics = Dynamics.of(proof.memory, proof.objective, names, m, proof.pid, proof.dt)
    if dynamics.n != n:
        raise misfit
    if len(goals_of(proof.objective, dynamics)) != 1 + len(proof.others):
        raise DataError("it does not have a proof for each part of its objective.")
    rows, columns = proof.witness.shape
    starts = columns - len(dynamics.picks) - proof.memory.order * len(proof.load_names) - has_offset
    if rows != len(names) or not 0 <= starts <= (MOST_TRANSIENTS if dynamics.hidden_pole else 0):
        raise DataError(f"its witness of shape {proof.witness.shape} is no plant of its memory.")
    return dynamics

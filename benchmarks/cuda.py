"""XLA's CUDA compiler without a card, and what its programs would launch. `make launches` installs it.

It targets an A100. Nothing runs, so this says nothing of time.
"""

import collections
import dataclasses
import importlib.util
import re
import time

import jax
from jax.experimental import topologies

A100 = {
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2039 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}
BOOKKEEPING = (
    "add-dependency",
    "async-done",
    "bitcast",
    "constant",
    "copy-done",
    "get-tuple-element",
    "parameter",
    "tuple",
)
INSTRUCTION = re.compile(r"\s+(?:ROOT )?%\S+ = (?P<type>.*?) (?P<operation>[a-z][\w-]*)\((?P<rest>.*)")


@dataclasses.dataclass(frozen=True)
class Report:
    launches: int
    """Kernels and library calls, with every loop multiplied out, on the cheapest way through each branch."""
    in_float64: int
    open_loops: int
    """Loops of unknown length. Each is counted as one step, and each of its steps waits for the host."""
    branches: int
    """Each of these waits for the host too."""
    scratch_bytes: int
    argument_bytes: int
    compile_seconds: float


def is_installed():
    return importlib.util.find_spec("jax_cuda12_plugin") is not None


def card():
    properties = " ".join(f"{name}: {value}" for name, value in A100.items())
    description = (
        f'platform_name: "CUDA" gpu_device_info {{ {properties} cuda_compute_capability {{ major: 8 }} }} '
        "runtime_version { major: 12 minor: 9 } dnn_version_info { major: 9 minor: 8 }"
    )
    return topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=description).devices[0]


def report(function, *arguments):
    """Compile `function` for the shapes of these arguments."""
    on_card = jax.sharding.SingleDeviceSharding(card())
    shapes = jax.eval_shape(lambda: arguments)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=on_card), shapes)
    start = time.perf_counter()
    program = jax.jit(function).lower(*shapes).compile()
    seconds = time.perf_counter() - start
    memory = program.memory_analysis()
    counts = count(program.as_text())
    return Report(
        **{name: counts[name] for name in ("launches", "in_float64", "open_loops", "branches")},
        scratch_bytes=memory.temp_size_in_bytes,
        argument_bytes=memory.argument_size_in_bytes,
        compile_seconds=seconds,
    )


def count(text):
    """The counts of `Report`, from the text of a compiled program."""
    computations, entry = {}, None
    for line in text.splitlines():
        if header := re.match(r"(ENTRY )?%(\S+) \(", line):
            instructions = computations[header[2]] = []
            entry = header[2] if header[1] else entry
        elif instruction := INSTRUCTION.match(line):
            instructions.append(instruction)

    def of_computation(name):
        return sum(map(of_instruction, computations[name]), collections.Counter())

    def of_instruction(instruction):
        def callee(role):
            return of_computation(re.search(rf"\b{role}=%([\w.-]+)", instruction["rest"])[1])

        match instruction["operation"]:
            case "while":
                steps = re.search(r'"known_trip_count":\{"n":"(\d+)"', instruction["rest"])
                if steps is None:
                    return callee("condition") + callee("body") + collections.Counter(open_loops=1)
                return collections.Counter({name: int(steps[1]) * value for name, value in callee("body").items()})
            case "conditional":
                attributes = re.split(r"branch_computations=|true_computation=", instruction["rest"])[1]
                branches = [of_computation(name) for name in re.findall(r"%([\w.-]+)", attributes)]
                return min(branches, key=lambda counts: counts["launches"]) + collections.Counter(branches=1)
            case "call":
                return callee("to_apply")
            case operation if operation in BOOKKEEPING:
                return collections.Counter()
        return collections.Counter(launches=1, in_float64=int("f64[" in instruction["type"]))

    return of_computation(entry)

"""Build and run the `net.h` in a folder: on this machine, and on an emulated Cortex-M4."""

import ctypes
import itertools
import shutil
import subprocess

import numpy as np

STRICT = "-Wall", "-Wextra", "-Werror", "-pedantic"
HAS_GCC = all(map(shutil.which, ("gcc", "g++")))
HAS_CORTEX = all(map(shutil.which, ("arm-none-eabi-gcc", "qemu-system-arm")))
_NUMBERS = itertools.count()  # A library is loaded only once from a path.

_LOOP = """#include "net.h"
int outputs(void) { return NET_OUTPUTS; }
void run(const float *x, float *y, int steps) {
    net_state state;
    net_reset(&state);
    for (int i = 0; i < steps; i++) net_step(&state, x + i * NET_INPUTS, y + i * NET_OUTPUTS);
}
"""
# The emulator's clock gives each instruction 1 ns, and SysTick counts at 25 MHz. Output is by semihosting.
_BOARD = """#include "net.h"
static const float samples[] = {SAMPLES};
static net_state state;
static volatile unsigned *const tick = (unsigned *)0xE000E010;
static void host(int call, const void *argument) {
    register int r0 __asm__("r0") = call;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}
static void say(unsigned word) {
    char text[10] = "        \\n";
    for (int i = 0; i < 8; i++) text[i] = "0123456789abcdef"[word >> (28 - 4 * i) & 15];
    host(4, text);
}
__attribute__((noinline)) static void work(void) {
    union { float value[NET_OUTPUTS]; unsigned bits[NET_OUTPUTS]; } answers;
    net_reset(&state);
    for (unsigned i = 0; i < sizeof samples / sizeof *samples; i += NET_INPUTS) {
        unsigned before = tick[2];
        net_step(&state, samples + i, answers.value);
        say(40 * ((before - tick[2]) & 0xFFFFFF));
        for (int k = 0; k < NET_OUTPUTS; k++) say(answers.bits[k]);
    }
}
void start(void) {
    volatile unsigned *low = (unsigned *)0x20008000;
    *(volatile unsigned *)0xE000ED88 |= 15 << 20;
    tick[1] = 0xFFFFFF, tick[0] = 5;
    for (int i = 0; i < 8000; i++) low[i] = 0xDEADBEEF;
    work();
    while (*low == 0xDEADBEEF) low++;
    say(0x20010000 - (unsigned)low + sizeof state);
    host(0x18, (void *)0x20026);
}
__attribute__((section(".vectors"), used))
static void (*const vectors[])(void) = {(void (*)(void))0x20010000, start};
"""


def call(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert not done.returncode, done.stderr
    return done.stdout + done.stderr


def compiled(folder):
    """A function from `(steps, inputs)` to `(steps, outputs)`."""
    (folder / "loop.c").write_text(_LOOP)
    call(
        folder,
        "gcc",
        "-std=c99",
        "-O2",
        *STRICT,
        "-shared",
        "-fPIC",
        "loop.c",
        "-lm",
        "-o",
        name := f"{next(_NUMBERS)}.so",
    )
    library = ctypes.CDLL(str(folder / name))

    def run(x):
        x, y = np.ascontiguousarray(x, np.float32), np.empty((len(x), library.outputs()), np.float32)
        library.run(x.ctypes, y.ctypes, len(x))
        return y

    return run


def on_cortex(folder, x):
    """The answers, and what the program needs."""
    samples = ", ".join("NAN" if each != each else f"{each:.9e}f" for each in x.ravel())
    (folder / "board.c").write_text(_BOARD.replace("SAMPLES", samples))
    processor = "-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "--specs=nano.specs"
    layout = "-Wl,--section-start=.vectors=0,-Ttext=0x100,-Tdata=0x20000000,--entry=start"
    call(
        folder,
        "arm-none-eabi-gcc",
        "-std=gnu99",
        "-O2",
        *STRICT,
        *processor,
        "-nostartfiles",
        layout,
        "board.c",
        "-lm",
        "-o",
        "board.elf",
    )
    code, data, zeros = map(int, call(folder, "arm-none-eabi-size", "board.elf").split()[6:9])
    board = "-M", "mps2-an386", "-display", "none", "-nic", "none", "-semihosting", "-icount", "shift=0"
    lines = call(folder, "qemu-system-arm", *board, "-kernel", "board.elf").splitlines()
    *words, ram = (int(each, 16) for each in lines if len(each) == 8)
    table = np.array(words, np.uint32).reshape(len(x), -1)
    needs = {
        "flash, bytes": code + data - 4 * x.size,
        "RAM, bytes": ram + data,
        "static RAM, bytes": data + zeros,
    }
    counts = {"mean instructions": int(table[:, 0].mean()), "most instructions": int(table[:, 0].max())}
    return table[:, 1:].view(np.float32), needs | counts

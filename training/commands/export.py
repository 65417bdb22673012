"""`wetcow export`."""

from pathlib import Path

from ..checkpoints import read_checkpoint
from ..errors import InputError
from ..export.c import export_c
from ..export.onnx import export_onnx
from ..outputs import NEVER_OVERWRITTEN
from ..predictor import Predictor, restore
from .plain_parser import PlainParser
from .step_tables import FIT_CAUSAL, live_of


def run(args: list[str]) -> None:
    parser = PlainParser(
        "export", "Write a causal model for steps, or a system, as C or as ONNX.", folder=False
    )
    parser.add_argument("--ckpt_path", required=True, help="a checkpoint, or its run's folder")
    parser.add_argument("--out", required=True, metavar="FILE", help="a new file: name.h or name.onnx")
    parser.add_argument(
        "--compact", choices=("true", "false"), help="for C: 16-bit matrices (default: as needed for 64 kB)"
    )
    options = parser.parse_args(args)
    out, path = Path(options.out).expanduser(), Path(options.ckpt_path).expanduser()
    if out.suffix not in (".h", ".onnx"):
        raise InputError(f"--out is {out}; expected a name that ends in .h or .onnx.")
    if out.exists():
        raise InputError(f"--out {out} already exists. {NEVER_OVERWRITTEN}: name a new one.")
    checkpoint = read_checkpoint(path)
    model = restore(lambda **own: Predictor(checkpoint.task, **own), checkpoint, path, {})
    if not model.hparams["per_step"]:
        raise InputError(
            f"{path} answers for a whole series, so it can't run sample by sample. Fit one with a label for "
            "each step and --model.causal true."
        )
    live = live_of(model, checkpoint.data_facts).check_causal(FIT_CAUSAL)
    out.parent.mkdir(parents=True, exist_ok=True)
    if out.suffix == ".h":
        export_c(live, out, options.compact and options.compact == "true")
        print(f"Wrote {out}. Its first lines say how to call it, and the RAM and flash that it needs.")
        return
    try:
        export_onnx(live, out, None, live.timed)
    except ModuleNotFoundError as error:
        raise InputError(str(error)) from error
    print(f"Wrote {out}.")

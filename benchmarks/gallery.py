"""Each figure of the four papers, with their values beside the measured ones.

The tests are ours, and some values matter far more than others, so there is no overall score. A claim about
coupling has an uncoupled control: the same nodes with no edges, put to the same test. R is synchrony, from 0
to 1. A linear period is 2π/ω, and a volley is one round of spikes across a network. No paper gives its
starting state, so modes start at amplitude 0.1, with random phases in a network.
"""

import argparse
import inspect

from PIL import Image
from records import RESULTS, saved
from timing import print_table

from wetcow_torch import papers

COLUMNS = "quantity", "paper", "measured", "uncoupled", "verdict"

if __name__ == "__main__":
    with saved(argparse.ArgumentParser(description=__doc__)) as args:
        folder = (args.out.parent if args.out else RESULTS) / "figures"
        print(f"# The papers' figures\n\n{__doc__}")
        print_table(["verdict", "the value"], papers.VERDICTS.items())
        for name in papers.PAPERS:
            findings = papers.reproduce(name, folder)
            print(f"## {name}\n")
            for number, draw in enumerate(papers.figures_of(name), 1):
                print(f"**Fig. {number}.** {inspect.getdoc(getattr(draw, 'func', draw))}\n")
                if own := [each for each in findings if each.figure == str(number)]:
                    print_table(
                        COLUMNS, ([getattr(x, key).replace("|", r"\|") for key in COLUMNS] for x in own)
                    )
                print(f"![Our version of Fig. {number}](figures/{name}-{number}.png)\n")
        for path in folder.glob("*.png"):  # A palette keeps the repository small.
            Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)

"""Run every experiment of the paper, and print the tables of docs/paper.md."""

import paper_noise
import paper_phantom
import paper_proof
import paper_sampling
from paper_common import flags

CLAIMS = {
    "proof": ("Proof of concept", "Contrast 5; intervals cover the truth; a false soft spot"),
    "svi": ("The same, by a short SVI run from Newton", "The same, after 3.5 million steps from a cold start"),
    "35 dB": ("35 dB (0.032%)", "The inclusion stands out sharply"),
    "30 dB": ("30 dB (0.1%)", "The contrast lasts; intervals widen"),
    "25 dB": ("25 dB (0.32%)", "The contrast lasts; single cells are flagged at interfaces"),
    "100%": ("100% sampling", "The inclusion is found"),
    "25%": ("25% sampling", "Little changes"),
    "12.5%": ("One component", "A poorer modulus; the inclusion is lost"),
}


def tables(brain: dict[str, dict[str, float]], phantom: dict[str, dict[str, float]]) -> str:
    """The demos' measures in Markdown."""
    lines = ["| Experiment | The paper reports | Error | Coverage | Width | Contrast | Found | False |"]
    lines.append("| --- " * 8 + "|")
    row = "{error:.2%} | {coverage:.0%} | {width:.2%} | {contrast:.1f} | {found:.0%} | {false:.2%}"
    lines += [f"| {' | '.join(CLAIMS[name])} | {row.format(**figures)} |" for name, figures in brain.items()]
    lines += [
        "",
        f"The false soft spot falls to {brain['proof']['inclusion']:.2f} kPa, in white matter of 1.9 kPa.",
        "",
    ]
    lines += ["| Prior | Violated regions | Ratio | 99% band's width | Chord where the band holds 1.77 |"]
    lines.append("| --- " * 5 + "|")
    row = "{violated} | {ratio:.2f} | {band:.0%} | {covered:.0%}"
    return "\n".join(lines + [f"| `{prior}` | {row.format(**figures)} |" for prior, figures in phantom.items()])


if __name__ == "__main__":
    given = flags(__doc__)
    brain = paper_proof.main(**given) | paper_noise.main(**given) | paper_sampling.main(**given)
    print(tables(brain, paper_phantom.main(**given)))

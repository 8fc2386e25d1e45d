"""Run every experiment of the paper, and print the tables of docs/paper.md."""

import paper_noise
import paper_phantom
import paper_proof
import paper_sampling
from paper_common import flags

CLAIMS = {
    "proof": ("Proof of concept", "Contrast 5; intervals cover the truth; a false soft spot"),
    "svi": ("The same", "The same, after 3.5 million steps from a cold start"),
    "35 dB": ("35 dB (0.032%)", "The inclusion stands out sharply"),
    "30 dB": ("30 dB (0.1%)", "The contrast lasts; intervals widen"),
    "25 dB": ("25 dB (0.32%)", "The contrast lasts; single cells are flagged at interfaces"),
    "100%": ("100% sampling", "The inclusion is found"),
    "25%": ("25% sampling", "Little changes"),
    "12.5%": ("One component", "A poorer modulus; the inclusion is lost"),
}


def tables(brain: dict[str, dict[str, float]], phantom: dict[str, dict[str, float]], engine: str = "newton") -> str:
    """The demos' measures in Markdown. Each row names the engine whose figures it shows."""
    svi, ours = brain["svi"], "Newton" if engine == "newton" else "SVI"
    trained = f"SVI{' from Newton' * (engine == 'newton')}, {svi['steps']:,.0f} steps"
    engines = dict.fromkeys(brain, ours) | {"svi": trained + ("" if svi["converged"] else ", not converged")}
    lines = ["| Experiment | The paper reports | Our engine | Error | Coverage | Width | Contrast | Found | False |"]
    lines.append("| --- " * 9 + "|")
    row = "{error:.2%} | {coverage:.0%} | {width:.2%} | {contrast:.1f} | {found:.0%} | {false:.2%}"
    for name, figures in brain.items():
        lines.append(f"| {' | '.join(CLAIMS[name])} | {engines[name]} | {row.format(**figures)} |")
    lines += [
        "",
        f"In white matter of 1.9 kPa, the inclusion's least modulus is {brain['proof']['inclusion']:.2f} kPa in the "
        f"first row, and {svi['inclusion']:.2f} kPa in the second.",
        "",
    ]
    lines += ["| Prior | Our engine | Violated regions | Ratio | 99% band's width | Chord where the band holds 1.77 |"]
    lines.append("| --- " * 6 + "|")
    row = "{violated} | {ratio:.2f} | {band:.0%} | {covered:.0%}"
    lines += [f"| `{prior}` | {ours} | {row.format(**figures)} |" for prior, figures in phantom.items()]
    return "\n".join(lines)


if __name__ == "__main__":
    given = flags(__doc__)
    brain = paper_proof.main(**given) | paper_noise.main(**given) | paper_sampling.main(**given)
    print(tables(brain, paper_phantom.main(**given), given.get("engine", "newton")))

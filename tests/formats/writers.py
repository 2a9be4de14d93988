"""A field in each far-field format. `field(theta, phi)` gives Eθ and Eφ."""

import numpy as np


def dipole(position_wl=(0, 0, 0), axis=(0, 0, 1)):
    """A short dipole, with its phase referred to the origin."""

    def field(theta, phi):
        t, p = np.radians([theta, phi])
        outward = np.array([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)])
        down = np.array([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)])
        turn = np.exp(2j * np.pi * outward @ position_wl)
        return turn * (down @ axis), turn * (np.array([-np.sin(p), np.cos(p), 0]) @ axis)

    return field


def parts(values):
    return [f"{x:.9e}" for value in values for x in (value.real, value.imag)]


def polar(values):
    return [f"{x:.9e}" for value in values for x in (abs(value), np.angle(value, deg=True))]


def ffd(field, thetas, phis):
    head = [f"{a[0]} {a[-1]} {len(a)}" for a in (thetas, phis)] + ["Frequencies 1", "Frequency 3e9"]
    return head + [" ".join(parts(field(t, p))) for t in thetas for p in phis]


def ffs(field, thetas, phis):
    head = ["// CST Farfield Source File", "// Version:", "3.0", "Farfield", "1", "0 0 0", "0 0 1"]
    head += ["1 0 0", "-1", "-1", "-1", "3e9", "// >> samples", f"{len(phis)} {len(thetas)}"]
    return head + [" ".join([f"{p} {t}", *parts(field(t, p))]) for p in phis for t in thetas]


def ffe(field, thetas, phis):
    head = ["##File Type: Far field", "** comment", "#Frequency: 3.0E+009"]
    head += [f"#No. of Theta Samples: {len(thetas)}", f"#No. of Phi Samples: {len(phis)}"]
    head += ['# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)""Im(Ephi)"']
    return head + [" ".join([f"{t} {p}", *parts(field(t, p))]) for p in phis for t in thetas]


def cst(field, thetas, phis):
    titles = "Theta [deg.]  Phi   [deg.]  Abs(V   )[V  ]  Abs(Theta)[V  ]  Phase(Theta)[deg.]"
    head = [f"{titles}  Abs(Phi  )[V  ]  Phase(Phi  )[deg.]  Ax.Ratio[  ]", "-" * 60]
    return head + [" ".join([f"{t} {p} 1", *polar(field(t, p)), "1"]) for p in phis for t in thetas]


def nec(field, thetas, phis):
    head = ["  FREQUENCY : 3.0000E+03 MHz", " ---- RADIATION PATTERNS ----", "THETA PHI", "DEGREES"]
    rows = [
        " ".join(
            [f"{t:.2f} {p:.2f} 0.0 0.0 0.0 0.0 0.0", "LINEAR" * int(t > 0), *polar(field(t, p))]
        )
        for p in phis
        for t in thetas
    ]
    return [*head, *rows, "DATA CARD No: 6 EN"]


def hfss_csv(field, thetas, phis):
    names = [f'"{part}(rE{name}) [mV]"' for name in ("Theta", "Phi") for part in ("re", "im")]
    rows = [
        ",".join([f"3,{p},{t}", *parts(1000 * np.array(field(t, p)))]) for t in thetas for p in phis
    ]
    return [",".join(['"Freq [GHz]","Phi [deg]","Theta [deg]"', *names]), *rows]


WRITERS = {write.__name__: write for write in (ffd, ffs, ffe, cst, nec, hfss_csv)}

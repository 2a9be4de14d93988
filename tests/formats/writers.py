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


def huygens(normal=(1, 0, 0), current=(0, 0, 1), position_wl=(0, 0, 0), power=1):
    """An electric and a magnetic dipole, whose field is (1 + cos) / 2 of the angle from the normal.
    A higher `power` of that narrows it."""
    electric, magnetic = (
        dipole(position_wl, current),
        dipole(position_wl, np.cross(normal, current)),
    )

    def field(theta, phi):
        t, p = np.radians([theta, phi])
        cosine = np.dot([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], normal)
        (e_theta, e_phi), (m_theta, m_phi) = electric(theta, phi), magnetic(theta, phi)
        return np.array([e_theta + m_phi, e_phi - m_theta]) * (1 + cosine) ** (power - 1) / 2**power

    return field


def ludwig3(field):
    """The components that lie along x and y at θ = 0."""

    def turned(theta, phi):
        cosine, sine = np.cos(np.radians(phi)), np.sin(np.radians(phi))
        return np.array([[cosine, -sine], [sine, cosine]]) @ field(theta, phi)

    return turned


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


def cst_copol(field, thetas, phis):
    head, *rows = cst(ludwig3(field), thetas, phis)
    return [head.replace("(Theta)", "(Cross)").replace("(Phi  )", "(Copol)"), *rows]


def grasp(field, thetas, phis, basis=1, conical=False):
    mixing = np.array([[1, 1j], [1, -1j]]) / 2**0.5 if basis == 2 else np.eye(2)
    field = field if basis == 1 else ludwig3(field)
    swept, held = (phis, thetas) if conical else (thetas, phis)
    step, lines = swept[1] - swept[0] if len(swept) > 1 else 0, []
    for fixed in held:
        lines += [
            "Field data in cuts",
            f"{swept[0]} {step} {len(swept)} {fixed} {basis} {1 + conical} 2",
        ]
        points = [(fixed, angle) if conical else (angle, fixed) for angle in swept]
        lines += [" ".join(parts(mixing @ field(*point))) for point in points]
    return lines


def components(field, thetas, phis):
    rows = [",".join([f"3e9,{t},{p}", *polar(field(t, p))]) for p in phis for t in thetas]
    return ["frequency_hz,theta_deg,phi_deg,Etheta_mag,Etheta_deg,Ephi_mag,Ephi_deg", *rows]


def uan(field, thetas, phis):
    """Gain is 2π |E|² / (η P)."""
    head = ["begin_<parameters>", "format free", f"theta_max {thetas[-1]}", "theta_inc 0.5"]
    head += ["complex", "mag_phase", "pattern gain", "magnitude linear", "phase degrees"]
    head += ["direction degrees", "frequencyHz 3e9", "polarization theta_phi", "NetInputPower 0.25"]
    rows = []
    for t, p in ((t, p) for t in thetas for p in phis):
        gains = 2 * np.pi * np.abs(values := field(t, p)) ** 2 / (376.730313 * 0.25)
        rows.append(" ".join(f"{x:.9e}" for x in (t, p, *gains, *np.angle(values, deg=True))))
    return [*head, "ReferencePoint 0 0 0", "end_<parameters>", *rows]


def satimo(field, thetas, phis):
    """Its first line counts the axes."""
    names = [f"E({e}). {part} part" for e in ("Phi", "Theta") for part in ("Real", "Imaginary")]
    rows = [
        "\t".join(["3e9", *map(str, np.radians([p, t])), *parts(field(t, p)[::-1]), f"{t / 9:.2f}"])
        for p in phis
        for t in thetas
    ]
    return ["3", "\t".join(["Frequency", "Phi", "Theta", *names, "Gain . dB"]), *rows]


def complex_cells(field, thetas, phis):
    rows = [
        "3e9,{},{},{:.9e},{:.9e}".format(t, p, *map(complex, field(t, p)))
        for p in phis
        for t in thetas
    ]
    return ["frequency_hz,theta_deg,phi_deg,E_theta,E_phi", *rows]


WRITERS = {
    write.__name__: write
    for write in (ffd, ffs, ffe, cst, cst_copol, nec, grasp, hfss_csv, components)
} | {write.__name__: write for write in (uan, satimo, complex_cells)}
STATE_NO_FREQUENCY = "cst", "cst_copol", "grasp"

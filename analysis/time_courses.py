"""Mean time courses, with their spread: python analysis/time_courses.py FILE.h5 [FIGURE.png]"""

import sys

import matplotlib.pyplot as plt

import hpcdelay

COLUMN = None  # or a species or an observable, such as "P"

if len(sys.argv) < 2:
    sys.exit(__doc__)
results = hpcdelay.open_results(sys.argv[1])
chosen = [(point, row) for point, row in zip(results, results.rows(), strict=True) if point.study == "time_course"]
if not chosen:
    sys.exit(f'{sys.argv[1]} has no sweep with study = "time_course"')
figure, axes = plt.subplots(layout="constrained")

for point, row in chosen:
    name, course = COLUMN or point.observables[0], point.table("course")
    time, mean, sd = course["time"], course[f"{name}_mean"], course[f"{name}_sd"]
    print(f"{point.label}: at time {time[-1]:g}, {name} is {mean[-1]:.5g} ± {course[f'{name}_mean_se'][-1]:.2g}")
    for warning in row["warnings"]:
        print(f"{point.label}: warning: {warning}")
    (line,) = axes.plot(time, mean, label=f"{name} in {point.label}")
    axes.fill_between(time, mean - sd, mean + sd, color=line.get_color(), alpha=0.15, linewidth=0)

axes.set(xlabel="time", ylabel="mean, with one deviation of the runs")
axes.legend(fontsize="small")
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "time_courses.png", dpi=150)

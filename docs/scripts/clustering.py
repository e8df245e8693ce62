"""Draws docs/images/clustering.png: one channel's clusters, and the tracks along its route."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from chansounder.processing.clustering import cluster_paths, summarise_clusters
from chansounder.processing.models import generate_paths, load_model
from chansounder.processing.tracking import track_clusters

paths = track_clusters(cluster_paths(generate_paths(load_model("cai-hall"), count=25, seed=4)))
clusters = summarise_clusters(paths)
figure = Figure(figsize=(9, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)

scan = paths[paths.position == "p10"]
for row in np.flatnonzero(clusters.position == "p10"):
    members, colour = scan[scan.cluster == clusters.cluster[row]], f"C{clusters.cluster[row] % 10}"
    left.plot(np.degrees(members.azimuth_rad), members.delay_s * 1e9, ".", color=colour, ms=4)
    delay_s, azimuth_rad = clusters.ellipse(row)
    left.plot(np.degrees(azimuth_rad), delay_s * 1e9, color=colour, lw=0.8)
left.set(xlim=(0, 360), xticks=range(0, 361, 90), xlabel="Azimuth (°)", ylabel="Delay (ns)")
left.set_title("Clusters at one position, with 3 dB ellipses", fontsize=10)

for number in np.unique(clusters.track):
    track = clusters[clusters.track == number]
    if len(track) > 2:
        right.plot(track.route_m, track.delay_s * 1e9, ".-", lw=1, ms=4)
    else:
        right.plot(track.route_m, track.delay_s * 1e9, ".", color="0.8", ms=3, zorder=0)
right.set(ylim=(0, 300), xlabel="Distance along the route (m)", ylabel="Delay (ns)")
right.set_title("Tracks; grey clusters are seen once or twice", fontsize=10)
figure.savefig(Path(__file__).parents[1] / "images" / "clustering.png", dpi=100)

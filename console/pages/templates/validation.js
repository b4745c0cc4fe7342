"use strict";

function points(clips, name, color, symbol) {
  const column = (key) => clips.map((clip) => clip[key]);
  return {
    name,
    x: column("score"),
    y: column("mos"),
    text: column("name").map(plain),
    error_y: { array: column("ci95"), color, thickness: 0.6, width: 0 },
    mode: "markers",
    marker: { color, symbol, size: 7, opacity: 0.85 },
    hovertemplate: "<b>%{text}</b><br>%{x:.5g}, %{y:.3f}<extra></extra>",
  };
}

for (const chart of document.querySelectorAll(".scatter")) {
  const { metric, against, kind, curve, clips } = JSON.parse(chart.nextElementSibling.textContent);
  const axis = (text) => ({ title: { text: plain(text) }, gridcolor: colour("rule"), zeroline: false, automargin: true });
  const traces = [
    points(clips.filter((clip) => !clip.outlier), "clips", colour("line"), "circle"),
    points(clips.filter((clip) => clip.outlier), "outliers", colour("fault"), "diamond"),
    { ...curve, name: `monotonic ${kind}`, mode: "lines", line: { color: colour("ink"), width: 2 }, hoverinfo: "skip" },
  ];
  const layout = {
    margin: { l: 48, r: 12, t: 28, b: 42 },
    font: { family: getComputedStyle(chart).fontFamily, size: 12, color: colour("quiet") },
    paper_bgcolor: colour("panel"),
    plot_bgcolor: colour("panel"),
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: axis(metric),
    yaxis: axis(against),
  };
  const buttons = { modeBarButtons: [["toImage"]], displaylogo: false, toImageButtonOptions: { format: "svg", filename: "scatter" } };
  Plotly.newPlot(chart, traces, layout, { ...buttons, responsive: true, showTips: false });
}

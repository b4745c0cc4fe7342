"use strict";

const utc = (seconds) => new Date(1000 * seconds).toISOString().slice(0, 19).replace("T", " ");
const LABEL_PX = 120;

/** Timecode can jump and wrap, so the axis is time, and each tick is a window with its own timecode. */
function ticks(data, [from, to], widthPx) {
  const apart = ((to - from) * LABEL_PX) / widthPx;
  const [tickvals, ticktext] = [[], []];
  data.times.forEach((time, at) => {
    if (time >= from && time <= to - apart / 3 && !(time < tickvals.at(-1) + apart)) {
      tickvals.push(time);
      ticktext.push(plain(data.timecodes[at]));
    }
  });
  return { tickvals, ticktext };
}

/** The line breaks where windows are lacking, and a window with no neighbour is a dot. */
function scoreTraces(data) {
  const points = data.times.flatMap((time, at) => {
    const point = [time, data.values[at], `${plain(data.timecodes[at])}<br>${utc(data.origin + time)} UTC`];
    return time - data.times[at - 1] > data.step ? [[time, null, ""], point] : [point];
  });
  const [x, y, text] = [0, 1, 2].map((column) => points.map((point) => point[column]));
  const line = {
    x, y, text,
    mode: x.length < 200 ? "lines+markers" : "lines",
    line: { color: colour("line"), width: x.length < 2000 ? 2 : 1 },
    marker: { size: 5 },
    hovertemplate: `<b>%{y} ${plain(data.unit)}</b><br>%{text}<extra></extra>`,
  };
  const alone = points.filter((_, at) => y[at] !== null && (y[at - 1] ?? y[at + 1] ?? null) === null);
  const dots = { x: alone.map(([time]) => time), y: alone.map(([, value]) => value), mode: "markers", hoverinfo: "skip" };
  return [line, { ...dots, marker: { size: 5, color: colour("line") } }];
}

function incidentTraces(data, [low, high], own) {
  const incidents = data.incidents.filter((incident) => incident[3] === own);
  const color = colour(own ? "fault" : "inherited");
  const band = {
    x: incidents.flatMap(([from, to]) => [from, from, to, to, from, null]),
    y: incidents.flatMap(() => [low, high, high, low, low, null]),
    mode: "lines",
    fill: "toself",
    fillpattern: { shape: own ? "/" : ".", fgcolor: color, bgcolor: "rgba(0,0,0,0)", solidity: 0.12, size: 7 },
    // Many outlines would hide the scores.
    line: { color, width: incidents.length > 40 ? 0 : 1, dash: own ? "solid" : "dot" },
    hoverinfo: "skip",
  };
  const flags = {
    x: incidents.map(([from]) => Math.max(from, 0)),
    y: incidents.map(() => high),
    text: incidents.map(([, , kind]) => plain(own ? kind : `${kind}, inherited`)),
    mode: data.incidents.length > 1 ? "markers" : "markers+text",
    textposition: "top center",
    marker: { color, size: 10, symbol: own ? "triangle-down" : "triangle-down-open" },
    hovertemplate: "%{text}<extra></extra>",
  };
  return [band, flags];
}

function draw(chart, range, onZoom) {
  const data = chart.scores;
  const room = (data.bounds[1] - data.bounds[0] || 1) * 0.12;
  const [low, high] = [data.bounds[0] - room, data.bounds[1] + room];
  const worst = data.worst && {
    x: [data.worst[0]], y: [data.worst[1]], hoverinfo: "skip",
    marker: { symbol: "circle-open", size: 12, color: colour("ink"), line: { width: 2 } },
  };
  const traces = [...incidentTraces(data, [low, high], false), ...incidentTraces(data, [low, high], true)];
  const layout = {
    margin: { l: 42, r: 12, t: 4, b: 26 },
    font: { family: getComputedStyle(chart).fontFamily, size: 11, color: colour("quiet") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    xaxis: { range: [...range], ...ticks(data, range, chart.clientWidth), tickangle: 0, gridcolor: colour("rule"), zeroline: false },
    yaxis: { range: [low, high + 2 * room], fixedrange: true, gridcolor: colour("rule"), zeroline: false, nticks: 5 },
    shapes: data.thresholds.map((level) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: level, y1: level,
      line: { color: colour("check"), width: 1.5, dash: "dash" },
      label: { text: "threshold", textposition: "end", yanchor: "bottom" },
    })),
  };
  const options = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
  Plotly.newPlot(chart, [...traces, ...scoreTraces(data), ...(worst ? [worst] : [])], layout, options);
  chart.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change) onZoom([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
  });
}

/** A channel's timelines zoom together. Each is drawn when it first comes near the screen. */
function setUp(article) {
  const charts = [...article.querySelectorAll(".timeline")];
  if (!charts.length) return;
  for (const chart of charts) chart.scores = JSON.parse(chart.nextElementSibling.textContent);
  const { span } = charts[0].scores;
  const all = [-0.01 * span, 1.01 * span || 1];
  const drawn = new Set();
  let range = all;

  function zoom([from, to]) {
    const width = Math.min(to - from, all[1] - all[0]);
    from = Math.max(all[0], Math.min(from, all[1] - width));
    range = [from, from + width];
    for (const chart of drawn) {
      const { tickvals, ticktext } = ticks(chart.scores, range, chart.clientWidth);
      Plotly.relayout(chart, { "xaxis.range": [...range], "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
    }
  }
  function show(chart) {
    if (!drawn.has(chart)) draw(chart, range, zoom);
    drawn.add(chart);
  }
  const near = new IntersectionObserver(
    (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => show(entry.target)),
    { rootMargin: "1500px" },
  );
  charts.forEach((chart) => near.observe(chart));
  addEventListener("beforeprint", () => charts.forEach(show));
  addEventListener("resize", () => zoom(range));

  for (const button of article.querySelectorAll("[data-zoom]")) {
    const factor = Number(button.dataset.zoom);
    button.onclick = () => {
      const [middle, half] = [(range[0] + range[1]) / 2, (factor * (range[1] - range[0])) / 2];
      zoom(factor ? [middle - half, middle + half] : all);
    };
  }
  for (const row of article.querySelectorAll("[data-span]")) {
    const [from, to] = JSON.parse(row.dataset.span);
    const room = Math.max(to - from, 2, charts[0].scores.step);
    row.onclick = () => {
      zoom([from - room, to + room]);
      article.querySelector(".zoom").scrollIntoView({ behavior: "smooth" });
    };
    row.onkeydown = (event) => event.key === "Enter" && row.click();
  }
}

/** A cell's square grows with its damage. A model's links share one scale, so that a sound link looks sound. */
function drawMaps(article) {
  const maps = [...article.querySelectorAll(".map")].map((map) => [map, JSON.parse(map.dataset.cells)]);
  const full = new Map();
  for (const [{ dataset }, rows] of maps) full.set(dataset.scale, Math.max(full.get(dataset.scale) ?? 0, ...rows.flat()));
  for (const [map, rows] of maps) {
    map.style.gridTemplateColumns = `repeat(${rows[0].length}, 1fr)`;
    for (const value of rows.flat()) {
      const cell = map.appendChild(document.createElement("i"));
      cell.style.setProperty("--share", value > 0 ? Math.sqrt(value / full.get(map.dataset.scale)) : 0);
      cell.title = value;
    }
  }
}

for (const article of document.querySelectorAll(".findings")) {
  drawMaps(article);
  setUp(article);
}

"use strict";
{
  const data = JSON.parse(document.getElementById("chart-data").textContent);
  const [gcs] = data.colourings;
  const everyone = data.donors.map((_, donor) => donor);
  const PALETTE = [
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6a51a3", "#8c6d31", "#b5bd22", "#444444",
  ];
  const MISSING = "#c4c9cf";
  const HOVERED_OCS = 8;
  const LONGEST_LABEL = 34;
  const config = {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  };

  // Plotly reads tags and entities in every label.
  const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const short = (text) => plain(text.length > LONGEST_LABEL ? `${text.slice(0, 22)}…${text.slice(-10)}` : text);
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  // Beyond the palette, steps of the golden angle keep neighbouring hues apart.
  const colour = (level) => PALETTE[level] ?? `hsl(${Math.round(level * 137.5) % 360}, 55%, ${level % 2 ? 45 : 68}%)`;
  const layout = (own) => ({
    margin: { l: 44, r: 8, t: 28, b: 36 },
    font: { family: "system-ui, sans-serif" },
    hovermode: "closest",
    hoverlabel: { align: "left", bgcolor: "#fff", font: { color: "#1d2530" } },
    ...own,
  });

  function describe(donor, colouring) {
    const value = colouring.values[donor];
    const shares = data.shares[donor].map((share, oc) => ({ share, oc })).filter(({ share }) => share > 0);
    shares.sort((a, b) => b.share - a.share);
    const rest = shares.splice(HOVERED_OCS).reduce((sum, { share }) => sum + share, 0);
    const lines = [
      `<b>${plain(data.donors[donor])}</b>`,
      `${plain(gcs.levels[gcs.values[donor]])}, ${data.cells[donor].toLocaleString("en")} cells`,
      colouring !== gcs && plain(`${colouring.name}: ${colouring.levels?.[value] ?? value ?? "missing"}`),
      ...shares.map(({ share, oc }) => `${percent(share)} ${plain(data.ocs[oc])}`),
      rest > 0 && `${percent(rest)} others`,
    ];
    return lines.filter(Boolean).join("<br>");
  }

  function drawMap(colouring) {
    const { values, levels } = colouring;
    const points = (name, donors, marker) => ({
      type: "scatter",
      mode: "markers",
      name: short(name),
      x: donors.map((donor) => data.positions[0][donor]),
      y: donors.map((donor) => data.positions[1][donor]),
      text: donors.map((donor) => describe(donor, colouring)),
      hoverinfo: "text",
      marker: { size: everyone.length > 300 ? 6 : 11, line: { color: "#fff", width: 0.5 }, ...marker },
    });
    const having = (value) => everyone.filter((donor) => values[donor] === value);
    const known = everyone.filter((donor) => values[donor] !== null);
    const scale = { color: known.map((donor) => values[donor]), colorscale: "Viridis", colorbar: { thickness: 12 } };
    const traces = levels
      ? levels.map((name, level) => points(name, having(level), { color: colour(level) }))
      : [points(colouring.name, known, scale)];
    traces.push(points("missing", having(null), { color: MISSING }));
    const axis = (text) => ({ title: { text }, showticklabels: false, zeroline: false, gridcolor: "#f0f2f5" });
    const axes = { xaxis: axis("Dimension 1"), yaxis: axis("Dimension 2") };
    Plotly.react("map", traces, layout({ ...axes, showlegend: Boolean(levels) }), config);
  }

  function drawComposition() {
    const places = gcs.levels.map((_, gc) => gc);
    const bars = data.means.map((shares, oc) => ({
      type: "bar",
      name: short(data.ocs[oc]),
      x: places,
      y: shares,
      hovertext: shares.map((share) => `${percent(share)} ${plain(data.ocs[oc])}`),
      hoverinfo: "text",
      // Starting after the GCs' colours keeps the two charts from sharing any.
      marker: { color: colour(oc + Math.max(PALETTE.length, places.length)), line: { color: "#fff", width: 0.5 } },
    }));
    const xaxis = { tickvals: places, ticktext: gcs.levels.map(short), automargin: true };
    const yaxis = { tickformat: ".0%", range: [0, 1] };
    Plotly.newPlot("composition", bars, layout({ barmode: "stack", showlegend: true, xaxis, yaxis }), config);
  }

  const menu = document.getElementById("colouring");
  menu.addEventListener("change", () => drawMap(data.colourings[menu.selectedIndex]));
  drawMap(data.colourings[menu.selectedIndex]);
  drawComposition();
  document.querySelectorAll(".groups li").forEach((item, gc) => (item.style.borderColor = colour(gc)));
}

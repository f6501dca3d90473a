// The interactive field. feheat/report/viewer.py writes its data. No text of the user's reaches plotly.
(() => {
  "use strict";
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("viewer-data").textContent);
  const { dim, origin } = data;
  const plot = element("plot");
  const NO_VALUE = 65535;

  const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
  const scenes = data.scenes.map((scene) => {
    const Index = scene.wide ? Uint32Array : Uint16Array;
    const flat = unpack(scene.points, Float32Array);
    const axes = origin.map((start, axis) =>
      Float64Array.from({ length: flat.length / dim }, (_, node) => start + flat[node * dim + axis]));
    return { axes, cells: unpack(scene.cells, Index), surface: unpack(scene.surface, Index) };
  });
  const bounds = origin.map((_, axis) => {
    const range = [Infinity, -Infinity];
    for (const scene of scenes) {
      for (const x of scene.axes[axis]) [range[0], range[1]] = [Math.min(range[0], x), Math.max(range[1], x)];
    }
    return range;
  });
  const sizes = bounds.map(([low, high]) => high - low);
  const padded = ([low, high], share) => [low - share * (high - low), high + share * (high - low)];

  // What the controls ask for.
  function chosen() {
    const frame = Number(element("frame").value);
    const field = data.fields[element("field").value];
    const own = field.frames[Math.min(frame, field.frames.length - 1)];
    const step = (own.high - own.low) / (NO_VALUE - 1);
    const values = Float64Array.from(unpack(own.steps, Uint16Array), (n) => (n === NO_VALUE ? NaN : own.low + n * step));
    const scaled = data.modes || element("rescale").checked ? [own] : field.frames;
    let range = [Math.min(...scaled.map((each) => each.low)), Math.max(...scaled.map((each) => each.high))];
    const largest = Math.max(-range[0], range[1]);
    if (data.modes) range = [-largest, largest];
    if (range[1] - range[0] <= 1e-7 * largest) range = range.map((end, i) => end + (2 * i - 1) * (1e-3 * largest || 1));
    const digits = Math.floor(Math.log10(Math.max(-own.low, own.high) / (own.high - own.low)) || 0) + 4;
    const hover = (name) => `<b>%{${name}:.${Math.min(digits, 8)}~g} ${field.unit}</b>`;
    element("frame-label").textContent = field.frames.length > 1 || data.frames.length === 1 ? data.frames[frame] : "";
    return { field, values, range, hover, scene: scenes[Math.min(frame, scenes.length - 1)] };
  }

  const axisLayout = (name) => ({ title: { text: `${name} (${data.unit})` }, zeroline: false, gridcolor: "#dde2e8" });
  const place = ["x", "y", "z"].slice(0, dim).map((name) => `${name} = %{${name}:.5~g}`).join(", ") + ` ${data.unit}`;
  const colouring = ({ field }) => ({
    colorscale: field.colours,
    colorbar: { title: { text: field.title, side: "right" }, thickness: 16, len: 0.85, outlinewidth: 0, exponentformat: "e" },
  });

  function line(state) {
    const { cells, axes: [positions] } = state.scene;
    const starts = Array.from({ length: cells.length / 2 }, (_, cell) => 2 * cell);
    starts.sort((a, b) => positions[cells[a]] - positions[cells[b]]);
    const x = [], y = [];
    for (const start of starts) {
      if (x.length && positions[cells[start]] - x.at(-1) > 1e-6 * sizes[0]) x.push(null), y.push(null);
      for (const node of cells.subarray(start, start + 2)) x.push(positions[node]), y.push(state.values[node]);
    }
    const trace = { x, y, mode: "lines", line: { color: "#1f6fb2" }, hovertemplate: `${state.hover("y")}<br>${place}<extra></extra>` };
    const yaxis = { ...axisLayout(""), title: { text: state.field.title }, range: padded(state.range, 0.04), uirevision: `${state.range}` };
    return [[trace], { xaxis: { ...axisLayout("x"), range: padded(bounds[0], 0.01) }, yaxis, hovermode: "x" }];
  }

  // A 2D field is sampled on a grid over the part in view, so that zooming in sharpens it.
  function sampled({ scene, values }, seen, counts) {
    const steps = seen.map(([low, high], axis) => (high - low) / counts[axis]);
    const [u, v] = scene.axes.map((own, axis) => own.map((x) => (x - seen[axis][0]) / steps[axis] - 0.5));
    const z = Array.from({ length: counts[1] }, () => new Array(counts[0]).fill(null));
    for (let start = 0; start < scene.cells.length; start += 3) {
      const [a, b, c] = scene.cells.subarray(start, start + 3);
      const area = (u[b] - u[a]) * (v[c] - v[a]) - (u[c] - u[a]) * (v[b] - v[a]);
      const [left, right] = [Math.min(u[a], u[b], u[c]), Math.min(Math.max(u[a], u[b], u[c]), counts[0] - 1)];
      const [bottom, top] = [Math.min(v[a], v[b], v[c]), Math.min(Math.max(v[a], v[b], v[c]), counts[1] - 1)];
      for (let row = Math.max(Math.ceil(bottom), 0); row <= top; row++) {
        for (let column = Math.max(Math.ceil(left), 0); column <= right; column++) {
          const s = ((column - u[a]) * (v[c] - v[a]) - (u[c] - u[a]) * (row - v[a])) / area;
          const t = ((u[b] - u[a]) * (row - v[a]) - (column - u[a]) * (v[b] - v[a])) / area;
          if (s >= -1e-6 && t >= -1e-6 && s + t <= 1 + 1e-6) {
            z[row][column] = (1 - s - t) * values[a] + s * values[b] + t * values[c];
          }
        }
      }
    }
    return { z, x0: seen[0][0] + steps[0] / 2, dx: steps[0], y0: seen[1][0] + steps[1] / 2, dy: steps[1] };
  }

  function section(state) {
    const shown = plot.layout ? [plot.layout.xaxis.range, plot.layout.yaxis.range] : bounds.map((own) => padded(own, 0.02));
    let seen = bounds.map(([low, high], axis) => [Math.max(low, shown[axis][0]), Math.min(high, shown[axis][1])]);
    if (seen.some(([low, high]) => high <= low)) seen = bounds;
    const spans = seen.map(([low, high]) => high - low);
    const perLength = Math.min(850 / spans[0], 520 / spans[1]);
    const counts = data.stretched ? [850, 400] : spans.map((span) => Math.max(Math.ceil(span * perLength), 8));
    const field = {
      type: "heatmap", ...sampled(state, seen, counts), ...colouring(state), zmin: state.range[0], zmax: state.range[1],
      hoverongaps: false, hovertemplate: `${state.hover("z")}<br>${place}<extra></extra>`,
    };
    const { surface, axes } = state.scene;
    const [x, y] = axes.map((own) => Array.from(surface).flatMap((node, i) => (i % 2 ? [own[node], null] : own[node])));
    const outline = { x, y, mode: "lines", line: { color: "#1c2530", width: 1.2 }, hoverinfo: "skip" };
    const [xaxis, yaxis] = ["x", "y"].map((name, axis) => ({ ...axisLayout(name), range: shown[axis], showgrid: false }));
    return [[field, outline], { xaxis, yaxis: data.stretched ? yaxis : { ...yaxis, scaleanchor: "x" } }];
  }

  // The surface on one side of the cut plane, closed by the plane's section through the tetrahedra.
  function cutOpen({ scene, values }, beyond) {
    const mesh = { x: [], y: [], z: [], intensity: [], i: [], j: [], k: [] };
    const columns = [[mesh.x, scene.axes[0]], [mesh.y, scene.axes[1]], [mesh.z, scene.axes[2]], [mesh.intensity, values]];
    const between = (a, b) => {
      const share = a === b ? 0 : beyond[a] / (beyond[a] - beyond[b]);
      for (const [list, source] of columns) list.push(source[a] + share * (source[b] - source[a]) || 0);
      return mesh.x.length - 1;
    };
    const fan = (polygon) => {
      for (let n = 2; n < polygon.length; n++) mesh.i.push(polygon[0]), mesh.j.push(polygon[n - 1]), mesh.k.push(polygon[n]);
    };
    const isKept = (node) => beyond[node] <= 0;
    for (let start = 0; start < scene.surface.length; start += 3) {
      const polygon = [];
      for (let corner = 0; corner < 3; corner++) {
        const [a, b] = [scene.surface[start + corner], scene.surface[start + ((corner + 1) % 3)]];
        if (isKept(a)) polygon.push(between(a, a));
        if (isKept(a) !== isKept(b)) polygon.push(between(a, b));
      }
      fan(polygon);
    }
    for (let start = 0; start < scene.cells.length; start += 4) {
      const corners = Array.from(scene.cells.subarray(start, start + 4));
      const [kept, lost] = [corners.filter(isKept), corners.filter((node) => !isKept(node))];
      const polygon = kept.flatMap((a) => lost.map((b) => between(a, b)));
      fan(polygon.length === 4 ? [0, 1, 3, 2].map((n) => polygon[n]) : polygon);
    }
    return mesh;
  }

  function solid(state) {
    const axis = Number(element("cut-axis").value);
    let beyond = new Float64Array(state.values.length);
    element("cut").disabled = element("flip").disabled = axis < 0;
    element("cut-label").textContent = "";
    if (axis >= 0) {
      const at = bounds[axis][0] + (sizes[axis] * element("cut").value) / 100;
      // The half that is nearer to the first camera goes.
      const sign = (axis === 1) === element("flip").checked ? 1 : -1;
      beyond = state.scene.axes[axis].map((x) => sign * (x - at) + 1e-6 * sizes[axis]);
      element("cut-label").textContent = `${"xyz"[axis]} = ${Number(at.toPrecision(4))} ${data.unit}`;
    }
    const trace = {
      type: "mesh3d", ...cutOpen(state, beyond), ...colouring(state), cmin: state.range[0], cmax: state.range[1],
      lighting: { ambient: 0.8, diffuse: 0.3, specular: 0, fresnel: 0, facenormalsepsilon: 0, vertexnormalsepsilon: 0 },
      hovertemplate: `${state.hover("intensity")}<br>${place}<extra></extra>`,
    };
    const diagonal = Math.hypot(...sizes);
    const scene = { aspectmode: "manual", aspectratio: {}, camera: { eye: { x: 1.3, y: -1.55, z: 1.1 }, center: { x: 0, y: 0, z: -0.1 } } };
    ["x", "y", "z"].forEach((name, i) => {
      scene[`${name}axis`] = { ...axisLayout(name), range: padded(bounds[i], 0.01), showspikes: false, nticks: 2 + Math.round((7 * sizes[i]) / diagonal) };
      scene.aspectratio[name] = (1.75 * sizes[i]) / diagonal;
    });
    return [[trace], { scene, margin: { l: 0, r: 0, t: 0, b: 0 } }];
  }

  async function draw() {
    const [traces, layout] = [line, section, solid][dim - 1](chosen());
    const common = { uirevision: "kept", showlegend: false, font: { color: "#1c2530" }, margin: { l: 70, r: 20, t: 30, b: 50 }, hoverlabel: { bgcolor: "white" } };
    const config = {
      responsive: true, plotGlPixelRatio: Math.min(Math.max(devicePixelRatio, 1), 2),
      displaylogo: false, showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "autoScale2d"],
    };
    await Plotly.react(plot, traces, { ...common, ...layout }, config);
    plot.dataset.drawn = Number(plot.dataset.drawn || 0) + 1;
  }

  // Without WebGL, as on some remote desktops, the static picture stays.
  if (dim === 3 && !document.createElement("canvas").getContext("webgl")) return;
  element("viewer").hidden = false;
  element("still").classList.add("print-only");
  if (dim === 1) plot.style.height = "400px";
  let waiting = false;
  const redraw = () => {
    if (!waiting) requestAnimationFrame(() => ((waiting = false), draw()));
    waiting = true;
  };
  element("controls").addEventListener("input", redraw);
  draw().then(() => dim === 2 && plot.on("plotly_relayout", redraw));
})();

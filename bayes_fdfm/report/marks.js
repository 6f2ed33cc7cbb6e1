// Vega-Lite specifications from rows of numbers. The user's text goes only into values and titles,
// never into a field's name or an expression.

const BLUE = "#0072B2";
const ORANGE = "#D55E00";
const GREEN = "#009E73";
const GREY = "#555555";
const CONFIG = {
  aria: false, // its descriptions are expressions, which would take in the axes' titles
  font: "system-ui, sans-serif",
  view: { stroke: null },
  axis: { labelFontSize: 12, titleFontSize: 12, titleFontWeight: "normal", gridColor: "#eee" },
  axisX: { grid: false, labelOverlap: "parity", labelSeparation: 8, labelFlush: 30 },
  legend: { labelFontSize: 12, titleFontWeight: "normal", gradientThickness: 10 },
};
const TIME_LABEL = `utcFormat(datum.value, utchours(datum.value) + utcminutes(datum.value) ? '%H:%M'
  : utcdate(datum.value) > 1 ? '%-d %b' : utcmonth(datum.value) ? '%b %Y' : '%Y')`;
const TICK_STRIDES = [1, 2, 3, 4, 6, 12, 24, 48, 96, 192, 384, 768];
const PIXELS_FOR_A_TICK = 65;
const LEAST_FOR_A_LINE = 3;

const isNumber = (value) => value !== null && value !== undefined;
const indices = (count) => [...Array(count).keys()];
const inOrder = (values) => Float64Array.from(values.filter(isNumber)).sort();

function extent(values) {
  const sorted = inOrder(values);
  return sorted.length ? [sorted[0], sorted.at(-1)] : [];
}

// The range of the values without any spikes, which lie far beyond the middle nine tenths.
function withoutSpikes(values) {
  const sorted = inOrder(values);
  const [low, high] = [0.05, 0.95].map((q) => sorted[Math.round(q * (sorted.length - 1))]);
  const reach = high > low ? 1.5 * (high - low) : Infinity;
  return extent(sorted.filter((value) => value >= low - reach && value <= high + reach));
}

// The vertical axis. It shows all of `whole`, and all but the spikes of `rest`.
function valueAxis({ valueName, isLog }, whole, rest = []) {
  const values = [...whole, ...(isLog ? rest : withoutSpikes(rest))].filter(isNumber);
  const domain = extent(isLog ? values.filter((value) => value > 0) : values);
  const type = isLog ? "log" : "linear";
  return {
    type: "quantitative",
    scale: { type, domain, zero: false, clamp: true, nice: !isLog },
    axis: { title: valueName, tickCount: 6, format: isLog ? "~g" : ",~r", titleLimit: 250 },
  };
}

function timeAxis(isDated) {
  const scale = isDated ? { type: "utc" } : { zero: false, nice: false };
  const axis = { title: null, tickCount: { expr: "max(2, floor(width / 90))" } };
  return isDated
    ? { x: { type: "temporal", scale, axis: { ...axis, labelExpr: TIME_LABEL } } }
    : { x: { type: "quantitative", scale, axis: { ...axis, format: "~f", tickMinStep: 1 } } };
}

function positionAxis({ title, points, names, hasNames }, width) {
  const x = { type: "quantitative", scale: { zero: false, nice: false, padding: 6 }, axis: { title } };
  if (!hasNames) return { x };
  const stride = TICK_STRIDES.find((n) => (points.length / n) * PIXELS_FOR_A_TICK <= width);
  x.axis.values = points.filter((_, i) => i % stride === 0);
  x.axis.labelExpr = "names[indexof(points, datum.value)]";
  x.axis.labelLimit = 90;
  return { x, params: [{ name: "names", value: names }, { name: "points", value: points }] };
}

// Rows have x, centre, lower and upper. With few rows, or none in order, each is a bar.
function band(rows, colour, { isOrdered = true, isDashed = false } = {}) {
  const data = { values: rows };
  const limits = { y: { field: "lower" }, y2: { field: "upper" } };
  const centre = { y: { field: "centre" } };
  if (!isOrdered || rows.length < LEAST_FOR_A_LINE) {
    return [
      { data, mark: { type: "rule", color: colour, opacity: 0.3, strokeWidth: 8 }, encoding: limits },
      { data, mark: { type: "circle", color: colour, opacity: 1, size: 50 }, encoding: centre },
    ];
  }
  const strokeDash = isDashed ? [5, 3] : [];
  return [
    { data, mark: { type: "area", color: colour, opacity: 0.22 }, encoding: limits },
    { data, mark: { type: "line", color: colour, strokeWidth: 1.8, strokeDash }, encoding: centre },
  ];
}

// Rows have x and value.
function line(rows, colour, options = {}) {
  const mark = { type: "line", color: colour, strokeWidth: 1.2, ...options };
  return { data: { values: rows }, mark, encoding: { y: { field: "value" } } };
}

function dots(rows, colour, options = {}) {
  const mark = { type: "point", filled: true, color: colour, opacity: 1, size: 20, ...options };
  return { data: { values: rows }, mark, encoding: { y: { field: "value" } } };
}

// Triangles at the edge of the picture, for the values that lie beyond it.
function spikes(rows, y) {
  const [low, high] = y.scale.domain;
  const seen = rows.filter((row) => isNumber(row.value));
  return [
    dots(seen.filter((row) => row.value > high), GREY, { shape: "triangle-up", size: 70 }),
    dots(seen.filter((row) => row.value < low), GREY, { shape: "triangle-down", size: 70 }),
  ];
}

// Layers on shared axes. The pointer shows the `tip` of the nearest of the `hovered` rows.
function layered({ x, params = [] }, y, layers, hovered) {
  const nearest = { type: "point", nearest: true, on: "pointerover", clear: "pointerout" };
  const pointer = {
    name: "pointer",
    data: { values: hovered.map((row) => ({ x: row.x, tip: row.tip })) },
    params: [{ name: "hover", select: nearest }],
    mark: { type: "rule", color: GREY },
    encoding: {
      opacity: { condition: { param: "hover", empty: false, value: 0.6 }, value: 0 },
      tooltip: { field: "tip" },
    },
  };
  const drawn = layers.flat().filter((layer) => layer.data.values.length);
  for (const layer of drawn) layer.encoding = { ...layer.encoding, y: { ...y, ...layer.encoding.y } };
  return { params, height: 270, encoding: { x: { field: "x", ...x } }, layer: [...drawn, pointer] };
}

// Rows have a column, a row, a value and a tip. `across` and `up` each have a title and names.
function coloured(rows, across, up, { valueName, isLog, isSigned, domain }) {
  const values = rows.map((row) => row.value).filter((value) => !isLog || value > 0);
  let range = domain ?? (isLog ? extent(values) : withoutSpikes(values));
  if (isSigned) range = [-1, 1].map((sign) => sign * Math.max(...range.map(Math.abs)));
  const side = (field, { title, names }, sort, n) => ({
    field,
    type: "ordinal",
    scale: { domain: sort(indices(names.length)) },
    axis: {
      title,
      labelAngle: 0,
      labelLimit: 90,
      values: indices(names.length).filter((i) => i % Math.ceil(names.length / n) === 0),
      labelExpr: `${field}Names[datum.value]`,
    },
  });
  const scale = {
    type: isLog ? "log" : "linear",
    domain: range,
    clamp: true,
    scheme: isSigned ? "redblue" : "viridis",
    reverse: Boolean(isSigned),
  };
  const legend = { title: valueName, titleLimit: 110 };
  return {
    params: [{ name: "columnNames", value: across.names }, { name: "rowNames", value: up.names }],
    height: 270,
    data: { values: rows.filter((row) => isNumber(row.value)) },
    mark: { type: "rect", stroke: { expr: "scale('fill', datum.value)" }, strokeWidth: 0.7 }, // no seams
    encoding: {
      x: side("column", across, (order) => order, 6),
      y: side("row", up, (order) => order.reverse(), 8),
      fill: { field: "value", type: "quantitative", scale, legend },
      tooltip: { field: "tip" },
    },
  };
}

// The controls of a report, its table of the forecast, and the drawing of its charts.

const state = { series: 0, step: 0, position: 0, tested: 0, factor: 0, move: 0 };
const MOST_TABLE_ROWS = 1000;
const views = new Map(); // by figure
const waiting = new Set(); // the controls whose charts are still to be drawn
const tooltip = document.getElementById("tooltip");
const all = (selector) => [...document.querySelectorAll(selector)];

// By control, the name of each of its settings.
function choices(data) {
  const series = data.series?.[state.series];
  const nTested = series?.tested?.centre.length ?? 0;
  return {
    series: data.series?.map((each) => each.name),
    step: series?.times,
    position: series?.positions,
    tested: nTested && series.past.readings ? series.past.times.slice(-nTested) : [],
    factor: data.model?.factors.map(({ name }) => name),
    move: data.model?.moves.map(moveWords),
  };
}

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.textContent = text ?? "";
  made.append(...children);
  return made;
}

async function unpacked() {
  const text = document.getElementById("numbers").textContent;
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

function showControls(data) {
  const names = choices(data);
  for (const input of all("[data-control]")) {
    const { control } = input.dataset;
    const own = names[control] ?? [];
    state[control] = Math.max(Math.min(state[control], own.length - 1), 0);
    input.closest("label").hidden = own.length < 2;
    if (input.tagName !== "SELECT") {
      input.max = own.length - 1;
      input.previousElementSibling.textContent = own[state[control]] ?? "";
    } else if (!input.length) {
      input.append(...own.map((name, i) => new Option(name, i)));
    }
    input.value = state[control];
  }
}

function showTooltip(_handler, event, item, isPointedAt) {
  const row = item?.datum?.datum ?? item?.datum; // the area around a mark holds that mark
  const text = isPointedAt && row?.tip;
  tooltip.hidden = !text;
  if (!text) return;
  tooltip.textContent = text;
  const room = document.documentElement.clientWidth - tooltip.offsetWidth - 4;
  tooltip.style.left = `${Math.max(Math.min(event.clientX + 12, room), 0)}px`;
  tooltip.style.top = `${Math.max(event.clientY - tooltip.offsetHeight - 12, 0)}px`;
}

function keyEntry([colour, name]) {
  const swatch = element("i");
  swatch.style.background = colour;
  return element("span", "", swatch, name);
}

async function drawChart(data, figure) {
  const series = data.series?.[state.series];
  figure.hidden = false;
  const width = figure.clientWidth;
  const chart = CHARTS[figure.dataset.chart](data, { ...state, series, width });
  figure.hidden = !chart;
  if (!chart) return;
  const [title, key, canvas] = figure.children;
  const isOneOfSeveral = figure.dataset.follows.includes("series") && data.series.length > 1;
  title.textContent = isOneOfSeveral ? `${series.name}: ${chart.title}` : chart.title;
  key.replaceChildren(...(chart.key ?? []).map(keyEntry));
  canvas.setAttribute("aria-label", title.textContent);

  const size = { width, autosize: { type: "fit-x", contains: "padding" } };
  const renderer = chart.renderer ?? "svg";
  const options = { renderer, tooltip: showTooltip, actions: false, defaultStyle: false };
  const drawn = await vegaEmbed(canvas, { ...chart.spec, ...size, config: CONFIG }, options);
  views.get(figure)?.finalize();
  views.set(figure, drawn);
  drawn.view.addEventListener("click", (_event, item) => {
    if (data.series && isNumber(item?.datum?.position)) set(data, "position", item.datum.position);
  });
}

// Enough for three digits of the small values, and for five of the large ones.
function sameDecimals(values) {
  const sizes = inOrder(values.filter(Boolean).map(Math.abs));
  const needed = (share, digits) => {
    const size = sizes[Math.floor(share * (sizes.length - 1))] ?? 1;
    return digits - 1 - Math.floor(Math.log10(size));
  };
  const decimals = Math.min(Math.max(needed(0.1, 3), needed(0.9, 5), 0), 12);
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return new Intl.NumberFormat("en", options).format;
}

function showTable(data, table) {
  const { table: columns, cells } = data.series[state.series];
  const isLong = cells.step.length > MOST_TABLE_ROWS;
  const rows = indices(cells.step.length).filter((i) => !isLong || cells.step[i] === state.step);
  const has = (name) => columns.some(([own]) => own === name);
  const hidden = ["series", "grid", ...(has("timestamp") ? ["time", "label"] : [])];
  const isValue = (name) => /^(median|mean|lower|upper|q[\d.e-]+)$/.test(name);
  const rank = (name) => (name === "median" ? 1 : 2 * isValue(name));
  const shown = columns
    .filter(([name]) => !hidden.includes(name) && (name !== "label" || has("grid")))
    .sort(([a], [b]) => rank(a) - rank(b));
  const format = sameDecimals(new Map(columns).get("median"));
  const cell = (name, value) => element("td", isValue(name) ? format(value) : value);
  table.tHead.replaceChildren(element("tr", "", ...shown.map(([name]) => element("th", name))));
  table.tBodies[0].replaceChildren(
    ...rows.map((i) => element("tr", "", ...shown.map(([name, values]) => cell(name, values[i])))),
  );
  const subject = data.series.length > 1 ? `${data.series[state.series].name}: ` : "";
  table.caption.textContent = `${subject}${isLong ? "The chosen step" : "Every step"}`;
  // In print the rows fill as many columns of this width as the paper holds.
  const width = table.offsetWidth / parseFloat(getComputedStyle(table).fontSize);
  table.parentElement.style.setProperty("--table-width", `${width}em`);
}

// Text that a spreadsheet could run as a formula gets a leading quote, as in the command's files.
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  const safe = /^(\s*[=+\-@]|[\t\r])/.test(value) ? `'${value}` : value;
  return /[",\n\r]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function saveTable(data) {
  const { file, table } = data.series[state.series];
  const rows = data.series
    .filter((series) => series.file === file)
    .flatMap((series) => series.cells.step.map((_, i) => series.table.map(([, values]) => values[i])));
  const lines = [table.map(([name]) => name), ...rows].map((row) => `${row.map(csvField)}\n`);
  const link = element("a");
  link.href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
  link.download = file;
  link.click();
}

// Everything that follows this control; or, with none, everything.
async function draw(data, control) {
  showControls(data);
  const follows = (part) => !control || part.dataset.follows.split(" ").includes(control);
  for (const table of all("table[data-follows]").filter(follows)) showTable(data, table);
  await Promise.all(all("[data-chart]").filter(follows).map((figure) => drawChart(data, figure)));
}

// One drawing at a time. While a slider is dragged, only its latest setting is drawn.
async function request(data, control) {
  const isDrawing = waiting.size > 0;
  waiting.add(control);
  if (isDrawing) return;
  document.body.setAttribute("aria-busy", true);
  for (const next of waiting) {
    const settings = JSON.stringify([state, innerWidth]);
    await draw(data, next);
    waiting.delete(next);
    if (settings !== JSON.stringify([state, innerWidth])) waiting.add(next);
  }
  document.body.setAttribute("aria-busy", false);
}

function set(data, control, value) {
  state[control] = value;
  request(data, control);
}

function listen(data) {
  for (const input of all("[data-control]")) {
    input.addEventListener("input", () => set(data, input.dataset.control, Number(input.value)));
  }
  document.getElementById("save")?.addEventListener("click", () => saveTable(data));
  addEventListener("scroll", () => (tooltip.hidden = true));
  let width = innerWidth; // a phone also resizes when its address bar hides
  addEventListener("resize", () => {
    if (width !== innerWidth) request(data);
    width = innerWidth;
  });
}

unpacked().then((data) => {
  state.position = data.position ?? 0;
  state.tested = Infinity;
  state.move = data.model?.moves.indexOf(1) ?? 0;
  listen(data);
  showControls(data);
  request(data);
});

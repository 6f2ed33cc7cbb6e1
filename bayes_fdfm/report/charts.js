// Each chart of a report, from the numbers of chart_data.py and the state of the controls.
// A chart returns its title, its key and its specification; or nothing, if it has nothing to show.

const CURVES_IN_A_WINDOW = 7;
const NUMBER = new Intl.NumberFormat("en", { maximumSignificantDigits: 6 });

const written = (value) => (isNumber(value) ? NUMBER.format(value) : "none");
const pick = (rows, ...names) => names.flatMap((name) => rows.map((row) => row[name]));
const cellOf = (table, row, column) => table[row]?.[column] ?? null;

// A time as the local clock showed it, whatever the zone of the reader's own computer.
function onAxis(time) {
  if (typeof time === "number") return time;
  return Date.parse(time.length > 10 ? `${time.slice(0, 10)}T${time.slice(11, 19)}Z` : time);
}

function bandAt({ centre, lower, upper }, ...place) {
  const at = (values) => place.reduce((inner, i) => inner?.[i], values) ?? null;
  return { centre: at(centre), lower: at(lower), upper: at(upper) };
}

const bandWords = (name, row) => `${name}: ${written(row.lower)} to ${written(row.upper)}`;

// The rows of a series' file, each with its place and what the pointer shows there.
function forecastRows(data, series) {
  const columns = new Map(series.table);
  return series.cells.step.map((step, i) => {
    const position = series.cells.position[i];
    const [centre, mean, lower, upper] = ["median", "mean", "lower", "upper"].map(
      (name) => columns.get(name)[i],
    );
    const stamp = columns.get("timestamp")?.[i];
    const lines = [
      stamp ?? `${series.times[step]}, ${series.positions[position]}`,
      `median: ${written(centre)}`,
      bandWords(data.band, { lower, upper }),
      `mean: ${written(mean)}`,
    ];
    const supposed = series.scenario && bandAt(series.scenario, step, position);
    if (supposed) lines.push(`scenario: ${written(supposed.centre)}`, bandWords("its band", supposed));
    return { step, position, stamp, centre, lower, upper, supposed, tip: lines.join("\n") };
  });
}

function observedRow(heading, x, value, word = "observed") {
  return { x, value, tip: `${heading}\n${word}: ${written(value)}` };
}

// The past in grey, the forecast in blue, and any scenario in green.
function fan(data, series, along, future, past, { isOrdered = true, isJoined = true, pastName }) {
  const supposed = series.scenario ? future.map((row) => ({ x: row.x, ...row.supposed })) : [];
  const y = valueAxis(series, pick([...future, ...supposed], "lower", "upper"), pick(past, "value"));
  const layers = [
    band(future, BLUE, { isOrdered }),
    band(supposed, GREEN, { isOrdered, isDashed: true }),
    isJoined ? line(past, GREY) : dots(past, GREY),
    spikes(past, y),
  ];
  const last = past.findLast((row) => isNumber(row.value));
  if (isJoined && last && future.length) {
    layers.push(line([last, { x: future[0].x, value: future[0].centre }], BLUE, { strokeDash: [2, 2] }));
  }
  const key = [[GREY, pastName], [BLUE, `median and ${data.band}`]];
  if (series.scenario) key.push([GREEN, "scenario"]);
  return { key, spec: layered(along, y, layers, isJoined ? [...past, ...future] : future) };
}

// The positions on the line through the chosen one, along the first or the second axis.
function lineThrough({ axes }, position, side) {
  const other = axes[1 - side]?.places;
  const isOn = (i) => !other || other[i] === other[position];
  return { isOn, x: (i) => axes[side].points[axes[side].places[i]] };
}

function curve(data, { series, step, position, width }, side) {
  const { isOn, x } = lineThrough(series, position, side);
  const { times, values, last } = series.past;
  const future = forecastRows(data, series)
    .filter((row) => row.step === step && isOn(row.position))
    .map((row) => ({ ...row, x: x(row.position) }));
  const past = values[last].map((value, i) => ({ x: x(i), value })).filter((_, i) => isOn(i));
  const axis = series.axes[side];
  const other = series.axes[1 - side];
  const where = other ? `, at ${other.title} ${other.names[other.places[position]]}` : "";
  const options = { isOrdered: axis.isOrdered, isJoined: false, pastName: `observed ${times[last]}` };
  return {
    title: `The curve for ${series.times[step]}${where}`,
    ...fan(data, series, positionAxis(axis, width), future, past, options),
  };
}

function overTime(data, { series, position }) {
  const { times, values, interpolated } = series.past;
  const word = interpolated ? "interpolated" : "observed";
  const past = times
    .map((time, t) => observedRow(time, onAxis(time), (interpolated ?? values)[t][position], word))
    .slice(-Math.max(40, 5 * series.times.length))
    .filter((row) => isNumber(row.value));
  const future = forecastRows(data, series)
    .filter((row) => row.position === position)
    .map((row) => ({ ...row, x: onAxis(series.times[row.step]) }));
  return {
    title: `The forecast for ${series.positions[position]}, over time`,
    ...fan(data, series, timeAxis(series.isDated), future, past, { pastName: word }),
  };
}

// The past readings of a series that was cut into curves, from one curve up to another.
function readings({ readings: all, values }, first, last) {
  return all.timestamp
    .map((stamp, i) => ({ stamp, curve: all.row[i], position: all.column[i] }))
    .filter(({ curve }) => curve >= first && curve <= last)
    .map((row) => ({
      ...row,
      ...observedRow(row.stamp, onAxis(row.stamp), values[row.curve][row.position]),
    }));
}

function timeline(data, { series, width }) {
  if (!series.past.readings) return undefined;
  const shown = Math.max(width > 600 ? CURVES_IN_A_WINDOW : 3, series.times.length);
  const past = readings(series.past, series.past.times.length - shown, Infinity);
  const future = forecastRows(data, series).map((row) => ({ ...row, x: onAxis(row.stamp) }));
  const along = timeAxis(typeof future[0].stamp !== "number");
  return {
    title: "The latest values, and the forecast that continues them",
    ...fan(data, series, along, future, past, { pastName: "observed" }),
  };
}

function surfaceMap(subject, values, tips, options) {
  const [across, up] = [subject.axes[subject.across], subject.axes[1 - subject.across]];
  const rows = values.map((value, i) => ({
    column: across.places[i],
    row: up.places[i],
    position: i,
    value,
    tip: tips[i],
  }));
  return coloured(rows, across, up, { ...subject, ...options });
}

function forecastMap(data, { series, step }, title, valueOf) {
  const rows = new Array(series.positions.length);
  for (const row of forecastRows(data, series)) if (row.step === step) rows[row.position] = row;
  const spec = surfaceMap(series, rows.map(valueOf), pick(rows, "tip"));
  return { title: `${title} for ${series.times[step]}`, spec };
}

function tested(data, { series, position, tested: chosen, width }) {
  if (!series.tested) return undefined;
  const { past } = series;
  const first = past.times.length - series.tested.centre.length;
  const shown = width > 600 ? CURVES_IN_A_WINDOW : 3;
  const last = first + Math.max(chosen, shown - 1);
  const cells = past.readings
    ? readings(past, Math.max(first, last + 1 - shown), last)
    : past.times.slice(first).map((time, i) => ({
        curve: first + i,
        position,
        ...observedRow(time, onAxis(time), cellOf(past.values, first + i, position)),
      }));
  const rows = cells.map((cell) => {
    const made = bandAt(series.tested, cell.curve - first, cell.position);
    const tip = [cell.tip, `median: ${written(made.centre)}`, bandWords(data.band, made)];
    return { ...cell, ...made, tip: tip.join("\n") };
  });
  const seen = rows.filter((row) => isNumber(row.value));
  const missed = seen.filter((row) => isNumber(row.lower) && (row.value < row.lower || row.value > row.upper));
  const [low, high] = withoutSpikes(pick(rows, "value", "centre"));
  const isNear = (limit) => Math.abs(limit - (low + high) / 2) <= 1.5 * (high - low);
  const limits = pick(rows, "lower", "upper").filter(isNear); // those after a spike may not be
  const y = valueAxis(series, [low, high, ...limits], pick(rows, "value"));
  const observed = past.readings ? line(rows, GREY) : dots(seen, GREY);
  const layers = [band(rows, BLUE), observed, dots(missed, ORANGE), spikes(seen, y)];
  const where = past.readings ? "" : ` for ${series.positions[position]}`;
  return {
    title: `Forecasts made one step ahead${where}, and what happened`,
    key: [[GREY, "observed"], [BLUE, `median and ${data.band}`], [ORANGE, "outside the band"]],
    spec: layered(timeAxis(typeof (rows[0].stamp ?? past.times[0]) !== "number"), y, layers, rows),
  };
}

function heatMap({ curves }) {
  const rows = curves.values.flatMap((values, column) =>
    values.map((value, row) => {
      const tip = `${curves.times[column]}, ${curves.positions[row]}\n${written(value)}`;
      return { column, row, value, tip };
    }),
  );
  const across = { title: null, names: curves.times };
  const spec = coloured(rows, across, curves.axes[0], curves);
  return { title: "The values by time and position", spec, renderer: "canvas" };
}

function loading({ model }, { factor, width }) {
  const title = `The loading of factor ${model.factors[factor].name}: the shape that it moves`;
  const subject = { ...model, valueName: "loading", isLog: false };
  const rows = model.positions.map((name, i) => {
    const row = bandAt(model.factors[factor].loading, i);
    const tip = `${name}\nloading: ${written(row.centre)}\n${bandWords("90% band", row)}`;
    return { ...row, x: model.axes[0].points[i], tip };
  });
  if (model.axes.length > 1) {
    const options = { isSigned: true };
    return { title, spec: surfaceMap(subject, pick(rows, "centre"), pick(rows, "tip"), options) };
  }
  const y = valueAxis(subject, [0, ...pick(rows, "lower", "upper")]);
  const layers = [band(rows, BLUE, model.axes[0])];
  return { title, spec: layered(positionAxis(model.axes[0], width), y, layers, rows) };
}

function moved({ model }, { factor, move, width }) {
  const { curves } = model.factors[factor];
  const average = curves[model.moves.indexOf(0)];
  const title = `The average curve, with factor ${model.factors[factor].name} ${moveWords(model.moves[move])}`;
  const rows = model.positions.map((name, i) => ({
    x: model.axes[0].points[i],
    value: curves[move][i],
    tip: `${name}\nmoved: ${written(curves[move][i])}\naverage: ${written(average[i])}`,
  }));
  const y = valueAxis(model, curves.flat());
  if (model.axes.length > 1) {
    const options = { domain: y.scale.domain };
    return { title, spec: surfaceMap(model, curves[move], pick(rows, "tip"), options) };
  }
  const draw = model.axes[0].isOrdered ? line : dots;
  const still = rows.map((row, i) => ({ x: row.x, value: average[i] }));
  const layers = [draw(still, GREY, { strokeDash: [4, 3] }), draw(rows, BLUE, { strokeWidth: 2 })];
  return {
    title,
    key: [[GREY, "average"], [BLUE, "moved"]],
    spec: layered(positionAxis(model.axes[0], width), y, layers, rows),
  };
}

function moveWords(size) {
  if (size === 0) return "at its average";
  const unit = Math.abs(size) === 1 ? "standard deviation" : "standard deviations";
  return `${size > 0 ? "up" : "down"} by ${Math.abs(size)} ${unit}`;
}

function factorPath({ model }, { factor }) {
  const rows = model.times.map((time, t) => {
    const row = bandAt(model.factors[factor].path, t);
    return { ...row, x: onAxis(time), tip: `${time}\n${written(row.centre)}` };
  });
  const y = valueAxis({ valueName: "factor" }, [], pick(rows, "lower", "upper"));
  const centres = rows.map((row) => ({ x: row.x, value: row.centre }));
  return {
    title: `Factor ${model.factors[factor].name} over time`,
    spec: layered(timeAxis(model.isDated), y, [band(rows, BLUE), spikes(centres, y)], rows),
  };
}

const CHARTS = {
  timeline,
  curve: (data, state) => curve(data, state, 0),
  crossing: (data, state) => curve(data, state, 1),
  overTime,
  map: (data, state) => forecastMap(data, state, "The median", (row) => row.centre),
  bandMap: (data, state) =>
    forecastMap(data, state, `The width of the ${data.band}`, (row) => row.upper - row.lower),
  tested,
  heatMap,
  loading,
  moved,
  factorPath,
};

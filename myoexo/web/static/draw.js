// The limbs and the traces. A line is a list of [seconds from now, value]; null leaves a gap.

export const BLUE = "#0b63b0", ORANGE = "#c25400", GREY = "#66737f", TARGET = "#9bd8b4";

export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, scale = devicePixelRatio;
  const [across, down] = [Math.round(width * scale), Math.round(height * scale)];
  if (canvas.width !== across || canvas.height !== down) [canvas.width, canvas.height] = [across, down];
  const pen = canvas.getContext("2d");
  pen.setTransform(scale, 0, 0, scale, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.lineCap = pen.lineJoin = "round";
  return { pen, width, height };
}

export function stroke(pen, places, colour, thickness) {
  pen.beginPath();
  places.forEach((place, n) => place && pen[places[n - 1] ? "lineTo" : "moveTo"](...place));
  pen.strokeStyle = colour;
  pen.lineWidth = thickness;
  pen.stroke();
}

export function valueAt(line, time) {
  const next = line.findIndex(([t]) => t >= time);
  if (next <= 0) return line.at(next)?.[1] ?? null;
  const [[t0, v0], [t1, v1]] = [line[next - 1], line[next]];
  return v0 === null || v1 === null ? v1 : v0 + ((v1 - v0) * (time - t0)) / (t1 - t0);
}

// A person from the side, in a square of 100. The upper arm hangs; the thigh is level.
const BODIES = {
  elbow: { head: [30, 10], trunk: [[28, 28], [26, 88]], root: [36, 28], joint: [40, 58], straight: 90, way: -1, hanging: 0 },
  knee: { head: [16, 10], trunk: [[16, 27], [17, 54]], root: [18, 56], joint: [54, 56], straight: 0, way: 1, hanging: 90 },
};

export function limb(canvas, joint, angle, colour, target = null, pacer = null) {
  const { pen, width, height } = surface(canvas), body = BODIES[joint];
  const size = Math.min(width, height);
  pen.translate((width - size) / 2, (height - size) / 2);
  pen.scale(size / 100, size / 100);
  const end = (degrees, length = 34) => {
    const turn = ((body.straight + body.way * degrees) * Math.PI) / 180;
    return [body.joint[0] + length * Math.cos(turn), body.joint[1] + length * Math.sin(turn)];
  };
  const dot = ([x, y], ink, across) => stroke(pen, [[x, y], [x + 0.01, y]], ink, across);
  dot(body.head, "#c9d1d9", 18);
  stroke(pen, body.trunk, "#c9d1d9", 16);
  if (target !== null) stroke(pen, [body.joint, end(target)], TARGET, 16);
  stroke(pen, [body.root, body.joint, end(angle ?? body.hanging)], angle === null ? "#b3bec8" : colour, 9);
  dot(body.joint, "#fff", 4);
  if (pacer !== null) dot(end(pacer, 40), "#0b6e3c", 4);
}

export function chart(canvas, { lines, low, high, from = -10, to = 0, marks = [] }) {
  const { pen, width, height } = surface(canvas), edge = marks.length ? 10 : 2;
  pen.font = "15px system-ui";
  const left = Math.max(0, ...marks.map(([, label]) => Math.max(52, pen.measureText(label).width + 10)));
  const x = (time) => left + ((time - from) / (to - from)) * (width - left);
  const y = (value) => {
    const share = Math.min(1, Math.max(0, (value - low) / (high - low)));
    return height - edge - share * (height - 2 * edge);
  };
  Object.assign(pen, { fillStyle: GREY, textAlign: "right", textBaseline: "middle" });
  for (const [value, label] of marks) {
    stroke(pen, [[left, y(value)], [width, y(value)]], "#dde2e7", 1);
    pen.fillText(label, left - 8, y(value));
  }
  for (const { line, colour, thickness = 3, dot, marked } of lines) {
    const shown = line.filter(([time]) => time >= from);
    stroke(pen, shown.map(([time, value]) => (value === null ? null : [x(time), y(value)])), colour, thickness);
    for (const [time, value] of marked ? shown : []) stroke(pen, [[x(time), y(value)], [x(time) + 0.01, y(value)]], colour, 10);
    const now = dot ? valueAt(line, 0) : null;
    if (now !== null) stroke(pen, [[x(0), y(now)], [x(0) + 0.01, y(now)]], dot, 18);
  }
  if (to > 0) stroke(pen, [[x(0), 0], [x(0), height]], GREY, 1);
}

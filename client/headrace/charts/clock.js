// Times in the river's zone, whatever the browser's is. A time is milliseconds since 1970. A wall time is the
// same count for what the river's clocks show, so Date's UTC methods do its calendar.

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const MONDAY = 4 * DAY;
const TICK_SPACINGS = [1 / 12, 0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 336].map((hours) => hours * HOUR);
const TICK_MONTHS = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200];

const dayAndMonth = (date) => `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
const hourAndMinute = (date) => date.toISOString().slice(11, 16);

export class Clock {
  #parts;
  #walls = new Map();

  constructor(zone) {
    this.zone = zone || "Europe/Brussels";
    const fields = ["year", "month", "day", "hour", "minute", "second"].map((name) => [name, "numeric"]);
    this.#parts = new Intl.DateTimeFormat("en-GB", {
      ...Object.fromEntries(fields),
      hourCycle: "h23",
      timeZone: this.zone,
    });
  }

  wall(time) {
    if (!this.#walls.has(time)) {
      const [day, month, year, ...rest] = this.#parts.format(time).match(/\d+/g).map(Number);
      this.#walls.set(time, Date.UTC(year, month - 1, day, ...rest));
    }
    return this.#walls.get(time);
  }

  /** A wall time that comes twice or never is read by the clock from before the change, as the service does. */
  time(wall) {
    const [before, after] = [wall - DAY, wall + DAY].map((near) => wall - (this.wall(near) - near));
    return this.wall(before) !== wall && this.wall(after) === wall ? after : before;
  }

  date(time) {
    const date = new Date(this.wall(time));
    return `${dayAndMonth(date)} ${date.getUTCFullYear()}`;
  }

  /** The hour that comes twice in autumn has its offset from UTC. */
  label(time) {
    const wall = this.wall(time);
    const twice = this.wall(time - HOUR) === wall || this.wall(time + HOUR) === wall;
    const offset = twice ? ` (UTC${wall < time ? "" : "+"}${(wall - time) / HOUR})` : "";
    return `${this.date(time)} ${hourAndMinute(new Date(wall))}${offset}`;
  }

  /** The first and last time, and each Monday's start between them. */
  weeks(from, to) {
    return [from, ...this.#every(7 * DAY, from, to).filter((time) => from < time && time < to), to];
  }

  /** At most about `count` round times, as [time, text]. */
  ticks(from, to, count) {
    const least = (to - from) / count;
    const spacing = TICK_SPACINGS.find((each) => each >= least);
    const months = TICK_MONTHS.find((each) => each * 30.5 * DAY >= least) ?? TICK_MONTHS.at(-1);
    const times = spacing ? this.#every(spacing, from, to) : this.#everyMonths(months, from, to);
    let above;
    return times.map((time) => {
      const date = new Date(this.wall(time));
      const [year, day] = [date.getUTCFullYear(), dayAndMonth(date)];
      const [fine, coarse] =
        spacing < DAY ? [hourAndMinute(date), day] : [spacing ? day : MONTHS[date.getUTCMonth()], year];
      const text = coarse === above ? fine : `${fine}<br>${coarse}`;
      above = coarse;
      return [time, text];
    });
  }

  #every(spacing, from, to) {
    const times = new Set();
    const first = Math.floor((this.wall(from) - MONDAY - HOUR) / spacing) * spacing + MONDAY;
    for (let wall = first; wall <= this.wall(to) + HOUR; wall += spacing) {
      const time = this.time(wall);
      times.add(time);
      if (spacing <= HOUR && this.wall(time + HOUR) === wall) times.add(time + HOUR);
    }
    return [...times].filter((time) => from <= time && time <= to).sort((one, other) => one - other);
  }

  #everyMonths(months, from, to) {
    const times = [];
    const year = new Date(this.wall(from)).getUTCFullYear();
    for (let month = 0, time = -Infinity; time <= to; month += months) {
      time = this.time(Date.UTC(year, month));
      if (from <= time && time <= to) times.push(time);
    }
    return times;
  }
}

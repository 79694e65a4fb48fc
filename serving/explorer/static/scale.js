// How a slider's positions map to values: evenly or, where far more is allowed than was trained on, logarithmically.

const EVEN_STEPS = 200;
const STEPS_PER_DECADE = 50;

export const scaleOf = (parameter) =>
  parameter.allowed[0] === 0 && parameter.allowed[1] > 10 * parameter.range[1] ? new Logarithmic(parameter) : new Even(parameter);

/** The step is a round number, and the first and last positions are the ends of the allowed range. */
export class Even {
  constructor({ range, allowed: [low, high] }) {
    const rough = (high - low) / EVEN_STEPS;
    const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= 0.99 * rough);
    Object.assign(this, { low, high, step, first: Math.floor(low / step + 1e-9), marks: range });
    this.steps = Math.ceil(high / step - 1e-9) - this.first;
  }

  value(position) {
    return Math.min(this.high, Math.max(this.low, Number(((this.first + position) * this.step).toPrecision(12))));
  }

  position(value) {
    return value / this.step - this.first;
  }

  stepAt() {
    return this.step;
  }
}

/** The first position stands for 0. */
class Logarithmic {
  constructor({ range: [low, high], allowed: [, largest] }) {
    this.largest = largest;
    this.exponent = Math.floor(Math.log10(low || high / 10)) - 1; // of the first position, had it not been zero
    this.steps = Math.ceil(STEPS_PER_DECADE * (Math.log10(largest) - this.exponent));
    const count = Math.floor(this.steps / STEPS_PER_DECADE) + 1;
    this.marks = Array.from({ length: count }, (_, decade) => this.value(decade * STEPS_PER_DECADE));
  }

  value(position) {
    const value = Number((10 ** (this.exponent + position / STEPS_PER_DECADE)).toPrecision(3));
    return position === 0 ? 0 : Math.min(value, this.largest);
  }

  position(value) {
    return value > 0 ? Math.max(0, STEPS_PER_DECADE * (Math.log10(value) - this.exponent)) : 0;
  }

  /** One in the second digit. */
  stepAt(value) {
    return 10 ** Math.floor(Math.log10(Math.max(value, 10 ** (this.exponent + 1))) - 1);
  }
}

// The logarithmic scale of the amplitude slider. Its first position stands for A = 0.

const STEPS_PER_DECADE = 50;

export class AmplitudeScale {
  constructor({ A: [, largest], trained_A: [low] }) {
    this.largest = largest;
    this.exponent = Math.floor(Math.log10(low)) - 1; // of the first position, had it not been zero
    this.steps = Math.ceil(STEPS_PER_DECADE * (Math.log10(largest) - this.exponent));
  }

  value(position) {
    const A = Number((10 ** (this.exponent + position / STEPS_PER_DECADE)).toPrecision(3));
    return position === 0 ? 0 : Math.min(A, this.largest);
  }

  position(A) {
    return A > 0 ? Math.max(0, STEPS_PER_DECADE * (Math.log10(A) - this.exponent)) : 0;
  }

  /** How far along the slider A lies, from 0 to 1. */
  share(A) {
    return this.position(A) / this.steps;
  }

  /** The amplitudes to label. */
  get marks() {
    const count = Math.floor(this.steps / STEPS_PER_DECADE) + 1;
    return Array.from({ length: count }, (_, decade) => this.value(decade * STEPS_PER_DECADE));
  }
}

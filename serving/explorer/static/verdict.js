// How far to trust the map, as the page shows an assessment.

import { $, element, short } from "./text.js";

const LARGE_ERROR = 0.05; // Only a service with a looser tolerance than the default sends an answer beyond this.

export const isPastBlowUp = (warnings) => warnings.some((warning) => warning.includes("past blow-up"));

/** Only an answer without any warning is "good". */
function grade({ expectedError, warnings, usable }) {
  if (!usable) return "unusable";
  if (expectedError > LARGE_ERROR) return "rough";
  return warnings.length ? "doubtful" : "good";
}

/** What holds for all of some assessments, with the warnings of the least trustworthy. */
export function worstOf(assessments) {
  const known = assessments.filter(Boolean);
  const error = ({ expectedError }) => expectedError ?? Infinity;
  const largest = known.reduce((a, b) => (error(b) > error(a) ? b : a));
  const worst = known.find(({ usable }) => !usable) ?? (largest.warnings.length ? largest : known.findLast(({ warnings }) => warnings.length));
  const some = (flag) => known.some((each) => each[flag]);
  return { ...(worst ?? largest), expectedError: largest.expectedError, extrapolated: some("extrapolated"), isSolved: some("isSolved") };
}

/** A `refusal` is the solver's, to go on past the times that are drawn. */
export function showVerdict(assessment, refusal) {
  const { expectedError: error, extrapolated, warnings, isSolved } = assessment;
  const verdict = grade(assessment);
  $("picture").dataset.grade = verdict;
  $("expected").textContent = error === null ? "Expected error unknown" : `Expected error ${short(error, 2)} (total variation)`;
  $("solved").hidden = !isSolved;
  $("extrapolated").hidden = !extrapolated;
  $("blown-up").hidden = !isPastBlowUp(warnings);
  const notes = refusal ? [...warnings, `The solver stops early: ${refusal.message}`] : warnings;
  $("warnings").replaceChildren(...notes.map((warning) => element("li", warning)));
  const banners = {
    unusable: "Do not use this answer",
    rough: `Rough: about ${short(100 * error, 2)}% of the mass is misplaced`,
  };
  $("banner").hidden = !(verdict in banners);
  $("banner").replaceChildren(element("strong", banners[verdict] ?? ""));
}

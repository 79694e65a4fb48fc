// How far to trust the map, as the page shows an assessment.

import { $, element, short } from "./text.js";

const LARGE_ERROR = 0.05; // above which the service warns

export const isPastBlowUp = (warnings) => warnings.some((warning) => warning.includes("past blow-up"));

/** Only an answer without any warning is "good". */
function grade({ expectedError, warnings, usable }) {
  if (!usable) return "unusable";
  if (expectedError > LARGE_ERROR) return "rough";
  return warnings.length ? "doubtful" : "good";
}

export function showVerdict(assessment) {
  const { expectedError: error, extrapolated, warnings } = assessment;
  const verdict = grade(assessment);
  $("picture").dataset.grade = verdict;
  $("expected").textContent = error === null ? "Expected error unknown" : `Expected error ${short(error, 2)} (total variation)`;
  $("extrapolated").hidden = !extrapolated;
  $("blown-up").hidden = !isPastBlowUp(warnings);
  $("warnings").replaceChildren(...warnings.map((warning) => element("li", warning)));
  const banners = {
    unusable: "Do not use this answer",
    rough: `Rough: about ${short(100 * error, 2)}% of the mass is misplaced`,
  };
  $("banner").hidden = !(verdict in banners);
  $("banner").replaceChildren(element("strong", banners[verdict] ?? ""));
}

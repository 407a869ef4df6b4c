// Re-ranks the table as selection/utility.py would: utility = weights . scores - 100 risk.
const data = JSON.parse(document.getElementById("draws").textContent);
const draws = new Float64Array(Uint8Array.from(atob(data.draws), (c) => c.charCodeAt(0)).buffer);
const form = document.getElementById("weights");
const sliders = [...form.querySelectorAll("input")];
const rows = [...document.querySelectorAll("#ranking tbody tr")];
const verdict = document.getElementById("verdict");

function utilityDraws(factors) {
  return rows.map((_, optimum) => Float64Array.from({ length: data.count }, (_, draw) =>
    factors.reduce((sum, f, m) => sum + f * draws[(optimum * 5 + m) * data.count + draw], 0)));
}

function interval(values) {
  const sorted = values.slice().sort();
  const [low, high] = [0.025, 0.975].map((share) => sorted[Math.floor(share * sorted.length)].toFixed(2));
  return low === high ? "" : `${low} to ${high}`;
}

function chances(each) {
  const wins = rows.map(() => 0);
  for (let draw = 0; draw < data.count; draw++) {
    const utilities = each.map((values, optimum) => (data.eligible[optimum] ? values[draw] : -Infinity));
    const top = Math.max(...utilities);
    if (top === -Infinity) continue;
    const tied = utilities.filter((utility) => utility === top).length;
    utilities.forEach((utility, optimum) => { if (utility === top) wins[optimum] += 1 / tied; });
  }
  return wins.map((count) => count / data.count);
}

function rerank() {
  const total = sliders.reduce((sum, slider) => sum + Number(slider.value), 0);
  if (total === 0) {
    verdict.textContent = "Give at least one measure some weight.";
    return;
  }
  const shares = sliders.map((slider) => slider.value / total);
  const factors = [...shares, -100];
  const utilities = data.means.map((means) => means.reduce((sum, x, m) => sum + x * factors[m], 0));
  const each = utilityDraws(factors);
  const odds = chances(each).map((chance) =>
    chance > 0.99 ? "over 99%" : chance < 0.01 ? "under 1%" : `${Math.round(100 * chance)}%`);
  // Designs over the allowed risk keep their order, which is by how near they come to passing.
  const order = [...rows.keys()].sort((a, b) =>
    data.eligible[a] && data.eligible[b] ? utilities[b] - utilities[a] : a - b);
  form.querySelectorAll("output").forEach((output, m) => { output.textContent = shares[m].toFixed(2); });
  for (const optimum of order) {
    rows[optimum].querySelector(".utility").textContent = utilities[optimum].toFixed(2);
    rows[optimum].querySelector(".spread").textContent = interval(each[optimum]);
    rows[optimum].querySelector(".chance").textContent = odds[optimum];
    rows[optimum].parentNode.append(rows[optimum]);
  }
  verdict.textContent = data.eligible[0]
    ? `With these weights optimum ${order[0] + 1} ranks first, and is the best choice with a chance of ${odds[order[0]]}.`
    : "No design is within the allowed risk, whatever the weights.";
}

form.addEventListener("input", rerank);
form.addEventListener("reset", () => setTimeout(rerank));
rerank();

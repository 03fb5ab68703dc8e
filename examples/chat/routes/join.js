// Says that a picture is too large before it is uploaded, while the form still holds all that was typed.

const form = /** @type {HTMLFormElement} */ (document.querySelector("form"));
const picture = /** @type {HTMLInputElement} */ (form.querySelector("[name=avatar]"));
const problem = /** @type {HTMLElement} */ (document.querySelector("#problem"));
const maxKb = Number(picture.dataset.maxKb);

form.onsubmit = (event) => {
  if ((picture.files?.[0]?.size ?? 0) <= maxKb * 1000) return;
  event.preventDefault();
  picture.value = "";
  problem.textContent = `That picture is over ${maxKb} kB. Choose a smaller one, or join without.`;
  problem.hidden = false;
};

"use strict";
const [viewer, comparison, removed, slider, divider, leftName] = [
  "viewer", "comparison", "removed", "slider", "divider", "left-name",
].map((id) => document.getElementById(id));
const layers = comparison.firstElementChild;
const chosen = (name) => viewer.querySelector(`[name=${name}]:checked`).value;

// The cut keeps its place in the pane, so it stays in sight while a large image scrolls.
function cut() {
  const x = (comparison.clientWidth * slider.value) / 100;
  divider.style.left = `${x}px`;
  layers.style.setProperty("--cut", `${comparison.scrollLeft + x}px`);
}

// At 100 % one pixel of the image is one pixel of the screen, whatever the screen's density.
function layOut(middleX, middleY) {
  const zoom = chosen("zoom") / devicePixelRatio;
  const { naturalWidth } = removed.firstElementChild;
  const half = (viewer.clientWidth - 80) / 2;
  const sideBySide = naturalWidth / devicePixelRatio <= half;
  for (const pane of [comparison, removed]) {
    pane.style.maxWidth = sideBySide ? `${half}px` : "";
    for (const image of pane.querySelectorAll("img")) image.style.width = `${naturalWidth * zoom}px`;
  }
  comparison.scrollTo(
    middleX * comparison.scrollWidth - comparison.clientWidth / 2,
    middleY * comparison.scrollHeight - comparison.clientHeight / 2,
  );
  removed.scrollTo(comparison.scrollLeft, comparison.scrollTop);
  viewer.dataset.left = leftName.textContent = chosen("left");
  cut();
}

function layOutInPlace() {
  layOut(
    (comparison.scrollLeft + comparison.clientWidth / 2) / comparison.scrollWidth,
    (comparison.scrollTop + comparison.clientHeight / 2) / comparison.scrollHeight,
  );
}

function drag(event) {
  if (event.buttons !== 1) return;
  slider.value = (100 * (event.clientX - comparison.getBoundingClientRect().left)) / comparison.clientWidth;
  cut();
}

let leader = comparison;
for (const [pane, other] of [[comparison, removed], [removed, comparison]]) {
  for (const type of ["pointerenter", "focusin"]) pane.addEventListener(type, () => (leader = pane));
  pane.addEventListener("scroll", () => {
    if (pane === leader) other.scrollTo(pane.scrollLeft, pane.scrollTop);
    cut();
  });
}
layers.addEventListener("pointerdown", drag);
layers.addEventListener("pointermove", drag);
slider.addEventListener("input", cut);
viewer.querySelector(".tools").addEventListener("change", layOutInPlace);
addEventListener("resize", layOutInPlace);
addEventListener("load", () => layOut(viewer.dataset.x, viewer.dataset.y));

function stepThrough(stepper) {
  const position = stepper.querySelector("input");
  const steps = stepper.querySelectorAll("template");
  const images = [...viewer.querySelectorAll(".pane img")].map((image) => [image, image.className]);
  // The page holds the chosen frame only once, in the viewer.
  steps[position.defaultValue].content.append(...images.map(([image]) => image.cloneNode()));

  function show() {
    const step = steps[position.value];
    for (const [image, layer] of images) {
      const stored = step.content.querySelector(`.${layer}`);
      if (stored) image.src = stored.getAttribute("src");
      image.classList.toggle("absent", !stored);
    }
    stepper.querySelector("output").value = step.dataset.frame;
  }

  position.addEventListener("input", show);
  addEventListener("keydown", (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!move || event.altKey || event.metaKey || event.target.type === "range") return;
    event.preventDefault();
    position.valueAsNumber += move;
    show();
  });
}

document.querySelectorAll("#stepper").forEach(stepThrough);

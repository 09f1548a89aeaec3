"use strict";

const FRAME_MS = 50;

// A link shares its figure's data, which would otherwise be in the page twice.
for (const link of document.querySelectorAll("a[data-svg]")) {
  link.href = link.closest("figure").querySelector("img").src;
}

function startPlayer(player) {
  const { width, height, columns, readings, trace } = JSON.parse(player.dataset.player);
  const [sheet, canvas, slider, button] = ["img", "canvas", "input", "button"].map((tag) =>
    player.querySelector(tag),
  );
  const points = trace.map((level, frame) => `${frame / (trace.length - 1)},${1 - level}`);
  player.querySelector(".ahead").setAttribute("points", points.join(" "));
  let timer = null;

  function show(frame) {
    const [left, top] = [(frame % columns) * width, Math.floor(frame / columns) * height];
    canvas.getContext("2d").drawImage(sheet, left, top, width, height, 0, 0, width, height);
    player.querySelector(".behind").setAttribute("points", points.slice(0, frame + 1).join(" "));
    player.querySelectorAll("dd").forEach((cell, row) => (cell.textContent = readings[row][1][frame]));
    slider.value = frame;
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }

  function play() {
    if (slider.value === slider.max) show(0);
    button.textContent = "Pause";
    timer = setInterval(() => {
      show(slider.valueAsNumber + 1);
      if (slider.value === slider.max) pause();
    }, FRAME_MS);
  }

  // It plays once, when it first comes into view.
  const watcher = new IntersectionObserver(
    (entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      watcher.disconnect();
      if (timer === null) play();
    },
    { threshold: 0.5 },
  );
  if (!matchMedia("(prefers-reduced-motion: reduce)").matches) watcher.observe(canvas);
  button.addEventListener("click", () => (timer === null ? play() : pause()));
  slider.addEventListener("input", () => {
    pause();
    show(slider.valueAsNumber);
  });
  show(trace.length - 1);
}

window.addEventListener("load", () => document.querySelectorAll("#player").forEach(startPlayer));

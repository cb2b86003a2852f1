document.getElementById("step").addEventListener("input", (event) => {
  const frames = document.querySelectorAll(".frame");
  frames.forEach((frame, index) => frame.classList.toggle("shown", index === Number(event.target.value)));
  document.getElementById("when").textContent = frames[event.target.value].dataset.label;
});

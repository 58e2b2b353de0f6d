// Each formula arrives as \(...\) or \[...\]. Without KaTeX, as on a closed network, it stays as TeX.
if (window.katex) {
  for (const formula of document.querySelectorAll(".arithmatex")) {
    const displayMode = formula.tagName === "DIV";
    katex.render(formula.textContent.trim().slice(2, -2), formula, { displayMode, throwOnError: false });
  }
}

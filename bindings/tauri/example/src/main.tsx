import { getCurrentWindow } from "@tauri-apps/api/window";
import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { Board } from "./Board";
import { Editor } from "./Editor";
import { db } from "./db";

const isEditor = getCurrentWindow().label === "main";

if (isEditor) {
  // The window stays until the writes that are still in the page have been made.
  void getCurrentWindow().onCloseRequested(() => db.save().catch(console.error));
}

createRoot(document.querySelector("main")!).render(
  <StrictMode>{isEditor ? <Editor /> : <Board />}</StrictMode>,
);

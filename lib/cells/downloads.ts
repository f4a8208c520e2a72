/** A progress bar and Stop for models that come from the hub. */
import { TunebookError } from "../base/errors.ts";
import { mebibytes } from "../gpu/device.ts";
import {
  type DownloadProgress,
  type DownloadWatcher,
  downloadWatchers,
} from "../models/files/hub_settings.ts";
import { Chart } from "./charts/chart.ts";
import { frame } from "./charts/frame.ts";
import { WIDTH } from "./charts/theme.ts";
import { interruptible } from "./kernel/interrupt.ts";
import { LiveDisplay } from "./kernel/live.ts";
import { oneLine } from "./markup.ts";
import { StatusLine } from "./status.ts";
import { bar, barLine, type Status } from "./views/progress.ts";

/** A config or a small tokenizer arrives too soon to be worth a bar. */
const SHOWN_BYTES = 2 ** 20;

function statusOf({ file, loaded, total, retrySeconds }: DownloadProgress): Status {
  const details = [
    ...total > 0 ? [`${mebibytes(loaded)} of ${mebibytes(total)}`] : [],
    ...retrySeconds === undefined ? [] : [`trying again in ${retrySeconds} s`],
  ];
  return { name: oneLine(file), share: total && loaded / total, details: details.join(" · ") };
}

/** One frame of a download. */
export function downloadView(progress: DownloadProgress): Chart {
  const status = statusOf(progress);
  return new Chart(frame({ title: "Downloading" }, [bar(status)], [], WIDTH).svg, barLine(status));
}

function watcher(outer?: AbortSignal, quiet = false): DownloadWatcher {
  return (download) =>
    interruptible(async (signal) => {
      using line = new StatusLine();
      const display = new LiveDisplay();
      const onProgress = (progress: DownloadProgress): void => {
        if (quiet || progress.total < SHOWN_BYTES && progress.retrySeconds === undefined) return;
        display.show(() => downloadView(progress));
        line.show(() => `Downloading ${barLine(statusOf(progress))}`);
      };
      try {
        return await download({ signal, onProgress });
      } catch (cause) {
        if (!signal.aborted) throw cause;
        throw new TunebookError("The download was stopped: run this again to go on from where it ended", {
          cause,
        });
      } finally {
        await display.close();
      }
    }, outer);
}

// Importing this file gives every download a bar and Stop, unless the work that it is part of says otherwise.
downloadWatchers.usual = watcher();

/** Runs `work` so that its downloads end with `signal` and, if it is `quiet`, show nothing. */
export function withDownloads<T>(
  signal: AbortSignal | undefined,
  quiet: boolean | undefined,
  work: () => T,
): T {
  return downloadWatchers.current.run(watcher(signal, quiet), work);
}

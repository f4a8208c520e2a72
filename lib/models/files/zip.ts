/** Finds the members of a zip archive in place, so that a tensor is read straight from its file. */
import { TunebookError } from "../../base/errors.ts";
import { cutShort, readRange } from "./disk.ts";

/** A member takes about 80 bytes of the directory. */
const MAX_DIRECTORY_BYTES = 16 * 2 ** 20;

/** In a field of 32 bits, this says that the number is in the Zip64 record. */
const ELSEWHERE = 0xffffffff;

/** Some bytes of a file. */
export interface Extent {
  offset: number;
  length: number;
}

/** The members of an archive of `size` bytes, by name. Each function finds one's bytes. */
export async function zipMembers(path: string, size: number): Promise<Map<string, () => Promise<Extent>>> {
  const damaged = (): never => {
    throw cutShort(path, "its zip directory is missing or does not fit it");
  };
  const read = async (offset: number, length: number) => {
    if (offset < 0 || offset + length > size || length > MAX_DIRECTORY_BYTES) damaged();
    const bytes = await readRange(path, offset, length);
    const number = (at: number, width: number): number =>
      at + width > length
        ? damaged()
        : bytes.subarray(at, at + width).reduceRight((value, byte) => value * 256 + byte, 0);
    return { bytes, number };
  };

  const tailLength = Math.min(size, 2 ** 16 + 42), tail = await read(size - tailLength, tailLength);
  let end = tailLength - 22;
  while (end >= 0 && tail.number(end, 4) !== 0x06054b50) end--;
  if (end < 0) damaged();
  const wide = end >= 20 && tail.number(end - 20, 4) === 0x07064b50 &&
    await read(tail.number(end - 12, 8), 56);
  const { bytes, number } = wide
    ? await read(wide.number(48, 8), wide.number(40, 8))
    : await read(tail.number(end + 16, 4), tail.number(end + 12, 4));

  const members = new Map<string, () => Promise<Extent>>();
  for (let at = 0; at < bytes.length;) {
    if (number(at, 4) !== 0x02014b50) damaged();
    const extras = at + 46 + number(at + 28, 2), comment = extras + number(at + 30, 2);
    const name = new TextDecoder().decode(bytes.subarray(at + 46, extras)),
      compressed = number(at + 10, 2) !== 0;
    let record = extras;
    while (record < comment && number(record, 2) !== 1) record += 4 + number(record + 2, 2);
    let next = record + 4;
    const [length, , header] = [24, 20, 42].map((field) => number(at + field, 4))
      .map((value) => value === ELSEWHERE ? number((next += 8) - 8, 8) : value);
    members.set(name, async () => {
      if (compressed) {
        throw new TunebookError(
          `"${path}" is a compressed archive, which torch.save does not write: unpack it, or save it again`,
        );
      }
      const local = await read(header, 30), offset = header + 30 + local.number(26, 2) + local.number(28, 2);
      return local.number(0, 4) === 0x04034b50 && offset + length <= size ? { offset, length } : damaged();
    });
    at = comment + number(at + 32, 2);
  }
  return members;
}

/** Column names that announce a role, best first, as {@link plainName} spells them. */

const list = (names: string): string[] => names.split(/\s+/);

export const TEXT_NAMES = list(
  `text sentence prompt instruction reviewtext review content body message comment
  commenttext tweet utterance document article passage input inputs question query description headline title`,
);

export const LABEL_NAMES = list(
  `label labels goldlabel class category sentiment intent target y topic polarity
  emotion labeltext rating stars score tag answer answerkey`,
);

export const COMPLETION_NAMES = list("completion response output answer target summary");

export const CHOICES_NAMES = list("choices options endings");

export const VALUES_NAMES = list("values features pixels pixelvalues");

export const ID_NAMES = list("id idx index rowid uuid guid unnamed0");

export const PAIR_NAMES = list(
  `text/pair text/textpair sentence1/sentence2 sentencea/sentenceb premise/hypothesis
  question1/question2 text1/text2 texta/textb passage/question context/question question/sentence query/passage
  query/document instruction/input`,
).map((pair) => pair.split("/"));

/** One option of a multiple-choice question, such as `choice1`, `option_b` or `ending0`. */
export const CHOICE_NAME = /^(?:(?:choice|option|ending)(?:\d+|[a-z])|[a-e])$/;

/** The names in the layouts of conversations, preferences and tagged words. */
export const NAMES = {
  messages: list("messages conversations conversation dialogue dialog chat turns"),
  prompt: list("prompt instruction question query input"),
  system: list("system systemprompt systemmessage systeminstruction"),
  context: list("input inputs context passage document article background"),
  chosen: list("chosen chosenresponse responsechosen textchosen preferred accepted responsej"),
  rejected: list("rejected rejectedresponse responserejected textrejected dispreferred responsek"),
  tokens: list("tokens words token word"),
  tags: list("nertags ner nertag tags tag labels label"),
};

/** The name of a picture, in a format that is read or not. */
export const PICTURE_FILE: RegExp = /\.(png|jpe?g|jfif|gif|bmp|webp|tiff?|heic|avif)$/i;

const KNOWN = new Set(
  [TEXT_NAMES, LABEL_NAMES, COMPLETION_NAMES, CHOICES_NAMES, VALUES_NAMES, ID_NAMES, ...PAIR_NAMES].flat(),
);

/** A name without its case, spaces or punctuation. */
export function plainName(name: string): string {
  return name.normalize("NFC").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "") || name.trim();
}

/** Whether a cell reads as the name of a column: a usual one, or one of `given`. "Review!" does not. */
export function isColumnName(cell: string, given: readonly string[] = []): boolean {
  const name = plainName(cell);
  return (KNOWN.has(name) && !/[.!?]$/.test(cell)) || given.some((other) => plainName(other) === name);
}

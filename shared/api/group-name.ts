// It has no schema, so that the console can load it.
export const GROUP_NAME = /^[A-Za-z0-9_-]{1,64}$/;

/** What to tell someone whose group name does not pass. */
export const GROUP_NAME_REMEDY = "use up to 64 letters, digits, '_' or '-'";

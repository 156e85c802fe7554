// What every protocol allows a client on one connection.

/** A POP3 or SMTP command is short, but a SASL response may be longer: RFC 5034 §4, RFC 4954 §4. */
export const MAX_LINE_BYTES = 8192;
export const MAX_REPLY_TEXT = 480;
/** Thunderbird tries four mechanisms in turn before it asks for the password again. */
export const MAX_FAILED_LOGINS = 6;
export const MAX_BAD_COMMANDS = 20;

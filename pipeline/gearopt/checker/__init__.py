"""The certificate checker. It shares no arithmetic with the code that found the proof."""

"""From measurements to the figures of a profile. Nothing here touches a file or a device."""
